# R reads this after its own settings. The tests, the vignettes and the check each install the
# package; through the cache only the first of them compiles it.
CXX17 := ccache $(CXX17)
CXX17FLAGS = -O2 -g0
