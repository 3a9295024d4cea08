# Everything is installed under .build/, so your own R library is left alone.
BUILD := $(CURDIR)/.build
export R_LIBS := $(BUILD)/lib$(if $(R_LIBS),:$(R_LIBS))
export NOT_CRAN := true

NEED := Rscript tools/install-packages.R
INSTALLED := .build/lib/keenglm/DESCRIPTION
CPP_FILES := $(shell find src tools bench -name '*.h' -o -name '*.cpp')
CORE_TEST := tools/core-threads.cpp $(wildcard src/core/*/*.cpp src/kernels_*.cpp)
KERNELS := $(wildcard src/kernels_*.cpp)
# Most of a check's time goes to Eigen's and Rcpp's headers, so the files that use them are checked as one.
JOINED := $(filter-out $(KERNELS),$(wildcard src/bind_*.cpp) $(CORE_TEST))
UNITS := .build/joined.cpp $(KERNELS)
HEADERS := c(R.home("include"), file.path(find.package(c("Rcpp", "RcppEigen")), "include"))
# R is asked once, at the first use, since the packages may not be installed before then.
INCLUDES = $(eval INCLUDES := $(shell R_LIBS="$(R_LIBS)" Rscript -e 'cat($(HEADERS))'))$(INCLUDES)
CPP_FLAGS = -std=c++17 -Isrc -I. -DNDEBUG -DEIGEN_DONT_PARALLELIZE -DRCPP_USE_UNWIND_PROTECT $(INCLUDES:%=-isystem %)
STRICT := -Wall -Wextra -Wpedantic -Werror
CCACHE := $(shell command -v ccache)
ARM_OBJECTS := $(patsubst %.cpp,.build/aarch64/%.o,$(CORE_TEST))
REPORTING := broom broom.helpers DHARMa duckdb gtsummary lmtest modelsummary parsnip performance poissonreg sandwich \
  texreg workflows
BENCHMARKS := peers everyday absorbing penalised variety scaling profile

.PHONY: demo test reporting examples document guides site lint lint-r compile aarch64 check sanitize coverage
.PHONY: bench bench-more clean

demo: $(INSTALLED)
	@Rscript tools/demo.R

test: $(INSTALLED)
	@$(NEED) testthat withr
	@Rscript tools/run-tests.R

# These packages bring newer versions of many others, so they have a library of their own.
reporting: WITH_OWN_LIBRARY = R_LIBS="$(BUILD)/reporting:$$R_LIBS"
reporting: $(INSTALLED)
	@mkdir -p "$(BUILD)/reporting"
	@$(WITH_OWN_LIBRARY) $(NEED) testthat withr $(REPORTING)
	@$(WITH_OWN_LIBRARY) Rscript tools/run-tests.R . tests/reporting

$(INSTALLED): DESCRIPTION NAMESPACE src/Makevars $(wildcard R/*.R man/*.Rd) $(filter src/%,$(CPP_FILES))
	@mkdir -p .build/lib
	@$(NEED) Rcpp RcppEigen
	MAKEFLAGS=-j2 R CMD INSTALL --preclean --clean --library=.build/lib .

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

# Warnings are errors, under GCC and Clang, and for Windows. There only the kernels are assembled: the rest, as one
# file, would outgrow an object.
compile: $(UNITS:%=compile/%)

compile/%: $(INSTALLED) .build/joined.cpp
	@echo compile $*
	@mkdir -p .build/windows/$(*D)
	@$(CCACHE) g++ $(STRICT) -fsyntax-only $(CPP_FLAGS) $*
	@$(CCACHE) clang++ $(STRICT) -fsyntax-only $(CPP_FLAGS) $*
	@$(CCACHE) x86_64-w64-mingw32-g++-posix $(STRICT) $(CPP_FLAGS) -std=gnu++17 \
	  $(if $(findstring kernels,$*),-O2 -c -o .build/windows/$*.o,-fsyntax-only) $*

# The core's own test, on an emulated processor.
aarch64: $(ARM_OBJECTS)
	aarch64-linux-gnu-g++ -pthread $^ -o .build/aarch64/core-threads
	qemu-aarch64 -L /usr/aarch64-linux-gnu .build/aarch64/core-threads

.build/aarch64/%.o: %.cpp $(filter %.h,$(CPP_FILES)) | $(INSTALLED)
	@echo compile $< for aarch64
	@mkdir -p $(@D)
	@$(CCACHE) aarch64-linux-gnu-g++ $(STRICT) -Wno-psabi -O2 -pthread $(CPP_FLAGS) -c $< -o $@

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

bench-more: BENCHMARKS := methods inference constraints negative-binomial chunked reliability
bench bench-more: $(INSTALLED)
	@mkdir -p .build/peers
	@for name in install-peers $(BENCHMARKS); do R_LIBS="$(BUILD)/peers:$$R_LIBS" Rscript bench/$$name.R || exit; done

clean:
	rm -rf .build src/*.o src/core/*/*.o src/*.so
