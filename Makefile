# Everything is installed under .build/, so your own R library is left alone.
BUILD := $(CURDIR)/.build
export R_LIBS := $(BUILD)/lib$(if $(R_LIBS),:$(R_LIBS))
export NOT_CRAN := true

NEED := Rscript tools/install-packages.R
INSTALLED := .build/lib/keenglm/DESCRIPTION
CPP_FILES := $(shell find src tools bench -name '*.h' -o -name '*.cpp')
KERNELS := $(wildcard src/kernels_*.cpp)
CORE_TEST := tools/core-threads.cpp $(wildcard src/core/*/*.cpp) $(KERNELS)
# Most of a check's time goes to Eigen's and Rcpp's headers, so the files that use them are checked as one.
JOINED := $(filter-out $(KERNELS),$(wildcard src/bind_*.cpp src/csv/*.cpp) $(CORE_TEST))
UNITS := .build/joined.cpp $(KERNELS)
HEADERS := c(R.home("include"), file.path(find.package(c("Rcpp", "RcppEigen")), "include"))
# R is asked once, at the first use, since the packages may not be installed before then.
INCLUDES = $(eval INCLUDES := $(shell R_LIBS="$(R_LIBS)" Rscript -e 'cat($(HEADERS))'))$(INCLUDES)
CPP_FLAGS = -std=c++17 -Isrc -I. -DNDEBUG -DEIGEN_DONT_PARALLELIZE -DRCPP_USE_UNWIND_PROTECT $(INCLUDES:%=-isystem %)
STRICT := -Wall -Wextra -Wpedantic -Werror
CCACHE := $(shell command -v ccache)
HEADER_FILES := $(filter %.h,$(CPP_FILES))
ARM_OBJECTS := $(CORE_TEST:%.cpp=.build/aarch64/%.o)
WINDOWS_OBJECTS := $(CORE_TEST:%.cpp=.build/windows/%.o)
MINGW := x86_64-w64-mingw32-g++-posix
# R's headers need GNU's extensions on Windows.
MINGW_FLAGS = $(STRICT) $(CPP_FLAGS) -std=gnu++17
REPORTING := broom broom.helpers DHARMa duckdb gtsummary lmtest modelsummary parsnip performance poissonreg sandwich \
  texreg workflows
BENCHMARKS := peers everyday absorbing penalised zeros variety small scaling profile

.PHONY: demo test integration reporting examples document guides site lint lint-r compile aarch64 windows check
.PHONY: sanitize coverage bench bench-more clean
.DELETE_ON_ERROR:

demo: $(INSTALLED)
	@Rscript tools/demo.R

test: $(INSTALLED)
	@$(NEED) testthat withr
	@Rscript tools/run-tests.R

# Only the test files that use a suggested package. MASS and withr do not count, since they seldom change.
integration: FILES = $(sort $(shell grep skip_if_not_installed tests/testthat/test-*.R | \
  grep -E -v 'installed."(MASS|withr)"' | cut -d : -f 1))
integration: $(INSTALLED)
	@$(NEED) testthat withr
	@Rscript tools/run-tests.R "^($$(echo $(FILES:tests/testthat/test-%.R=%) | tr ' ' '|'))$$"

# These packages bring newer versions of many others, so they have a library of their own.
reporting: WITH_OWN_LIBRARY = R_LIBS="$(BUILD)/reporting:$$R_LIBS"
reporting: $(INSTALLED)
	@mkdir -p "$(BUILD)/reporting"
	@$(WITH_OWN_LIBRARY) $(NEED) testthat withr $(REPORTING)
	@$(WITH_OWN_LIBRARY) Rscript tools/run-tests.R . tests/reporting

# GCC prints thousands of warnings about Eigen's headers, so the output goes to a file. `compile` judges our own code.
$(INSTALLED): DESCRIPTION NAMESPACE src/Makevars $(wildcard R/*.R man/*.Rd) $(filter src/%,$(CPP_FILES))
	@mkdir -p .build/lib
	@$(NEED) Rcpp RcppEigen
	@echo "Building keenglm, with the output in .build/install.log" >&2
	@MAKEFLAGS=-j2 R CMD INSTALL --preclean --clean --library=.build/lib . >.build/install.log 2>&1 || \
	  { grep -i -w -A 5 error .build/install.log >&2; exit 1; }

# The examples of the help pages and the vignettes run under `check`.
examples: $(INSTALLED)
	@Rscript tools/run-examples.R README.md docs/*.md

document: $(INSTALLED)
	@$(NEED) roxygen2
	Rscript -e 'roxygen2::roxygenise(load_code = "installed")'

guides: $(INSTALLED)
	@$(NEED) knitr rmarkdown data.table DBI RSQLite
	Rscript tools/render-guides.R

site: $(INSTALLED)
	@$(NEED) pkgdown
	Rscript tools/build-site.R

lint: $(UNITS:%=tidy/%) lint-r
	clang-format --dry-run --Werror $(CPP_FILES)

lint-r: $(INSTALLED)
	@$(NEED) lintr
	Rscript tools/lint.R

.build/joined.cpp: $(JOINED)
	@mkdir -p .build
	@printf '#include "%s"  // NOLINT(bugprone-suspicious-include)\n' bindings/r_values.h $(patsubst src/%,%,$^) >$@

tidy/%: $(INSTALLED) .build/joined.cpp
	@echo clang-tidy $*
	@sh tools/tidy.sh $* $(CPP_FLAGS)

# Warnings are errors, under GCC and Clang, and for Windows.
compile: $(UNITS:%=compile/%)

compile/%: $(INSTALLED) .build/joined.cpp
	@echo compile $*
	@$(CCACHE) g++ $(STRICT) -fsyntax-only $(CPP_FLAGS) $*
	@$(CCACHE) clang++ $(STRICT) -fsyntax-only $(CPP_FLAGS) $*
	@$(CCACHE) $(MINGW) -fsyntax-only $(MINGW_FLAGS) $*

# The core's own test, on an emulated processor.
aarch64: $(ARM_OBJECTS)
	aarch64-linux-gnu-g++ -pthread $^ -o .build/aarch64/core-threads
	qemu-aarch64 -L /usr/aarch64-linux-gnu .build/aarch64/core-threads

.build/aarch64/%.o: %.cpp $(HEADER_FILES) | $(INSTALLED)
	@echo compile $< for aarch64
	@mkdir -p $(@D)
	@$(CCACHE) aarch64-linux-gnu-g++ $(STRICT) -Wno-psabi -O2 -pthread $(CPP_FLAGS) -c $< -o $@

# The core's own test, for Windows. Wine runs it on this processor, so it uses the vector kernels.
windows: export WINEPREFIX := $(BUILD)/windows/wine
windows: export WINEDEBUG := -all
# Wine need not offer its .NET and browser, and after a crash must not wait in its debugger.
windows: export WINEDLLOVERRIDES := mscoree,mshtml,winedbg.exe,winemenubuilder.exe=
windows: $(WINDOWS_OBJECTS)
	$(MINGW) -static -pthread $^ -o .build/windows/core-threads.exe
	wine .build/windows/core-threads.exe

.build/windows/%.o: %.cpp $(HEADER_FILES) | $(INSTALLED)
	@echo compile $< for Windows
	@mkdir -p $(@D)
	@$(CCACHE) $(MINGW) -O2 $(MINGW_FLAGS) -c $< -o $@

.build/windows/src/kernels_avx%.o: src/kernels_avx%.cpp $(HEADER_FILES) tools/windows-kernels.sh | $(INSTALLED)
	@mkdir -p $(@D)
	@$(CCACHE) $(MINGW) -O2 $(MINGW_FLAGS) -S $< -o $(@:.o=.s)
	@sh tools/windows-kernels.sh $(@:.o=.s) $@

check: $(INSTALLED)
	@Rscript tools/check.R

sanitize: $(INSTALLED)
	@$(NEED) testthat withr
	g++ -O1 -g -fsanitize=thread -pthread $(CPP_FLAGS) $(CORE_TEST) -o .build/core-threads
	setarch -R .build/core-threads
	@sh tools/sanitize.sh "$(BUILD)/sanitized"

coverage: $(INSTALLED)
	@$(NEED) testthat withr covr
	@MAKEFLAGS=-j2 Rscript tools/coverage.R

bench-more: BENCHMARKS := methods inference constraints negative-binomial effects firth zeros-hostile chunked reliability
bench bench-more: $(INSTALLED)
	@mkdir -p .build/peers
	@for name in install-peers $(BENCHMARKS); do R_LIBS="$(BUILD)/peers:$$R_LIBS" Rscript bench/$$name.R || exit; done

clean:
	rm -rf .build src/*.o src/core/*/*.o src/*.so
