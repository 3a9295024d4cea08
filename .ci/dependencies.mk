# Other packages only have to work, and they compile several times sooner without optimisation.
CFLAGS = -O0 -g0
CXXFLAGS = -O0 -g0
CXX11FLAGS = -O0 -g0
CXX14FLAGS = -O0 -g0
CXX17FLAGS = -O0 -g0
CXX20FLAGS = -O0 -g0
