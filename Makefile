# Everything is installed under .build/, so your own R library is left alone.
BUILD := $(CURDIR)/.build
export R_LIBS := $(BUILD)/lib$(if $(R_LIBS),:$(R_LIBS))
export NOT_CRAN := true

NEED := Rscript tools/install-packages.R
INSTALLED := .build/lib/keenglm/DESCRIPTION
CPP_FILES := $(shell find src tools bench -name '*.h' -o -name '*.cpp')
UNITS := $(wildcard src/*.cpp) tools/core-threads.cpp
HEADERS_OF = -isystem $(shell R_LIBS="$(R_LIBS)" Rscript -e 'cat($(1))')
CPP_FLAGS = -std=c++17 -Isrc -DNDEBUG -DEIGEN_DONT_PARALLELIZE -DRCPP_USE_UNWIND_PROTECT \
  $(call HEADERS_OF,R.home("include")) $(call HEADERS_OF,system.file("include", package = "Rcpp")) \
  $(call HEADERS_OF,system.file("include", package = "RcppEigen"))
STRICT := -Wall -Wextra -Wpedantic -Werror
BENCHMARKS := peers variety scaling profile

.PHONY: demo test examples document lint compile check sanitize coverage bench bench-more clean

demo: $(INSTALLED)
	@Rscript tools/demo.R

test: $(INSTALLED)
	@$(NEED) testthat withr
	@Rscript tools/run-tests.R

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

lint: $(INSTALLED) $(UNITS:%=tidy/%)
	@$(NEED) lintr
	clang-format --dry-run --Werror $(CPP_FILES)
	Rscript tools/lint.R

tidy/%: $(INSTALLED)
	@echo clang-tidy $*
	@clang-tidy --quiet $* -- $(CPP_FLAGS)

# Warnings are errors, under GCC and Clang, and for aarch64.
compile: $(UNITS:%=compile/%)

compile/%: $(INSTALLED)
	@echo compile $*
	@g++ $(STRICT) -fsyntax-only $(CPP_FLAGS) $*
	@clang++ $(STRICT) -fsyntax-only $(CPP_FLAGS) $*
	@$(if $(findstring kernels,$*),aarch64-linux-gnu-g++ $(STRICT) -O2 -c -o /dev/null $(CPP_FLAGS) $*)

check: $(INSTALLED)
	@Rscript tools/check.R

sanitize: $(INSTALLED)
	@$(NEED) testthat withr
	g++ -O1 -g -fsanitize=thread -pthread $(CPP_FLAGS) tools/core-threads.cpp src/kernels_*.cpp -o .build/core-threads
	setarch -R .build/core-threads
	@sh tools/sanitize.sh "$(BUILD)/sanitized"

coverage: $(INSTALLED)
	@$(NEED) testthat withr covr
	@MAKEFLAGS=-j2 Rscript tools/coverage.R

bench-more: BENCHMARKS := methods negative-binomial chunked reliability
bench bench-more: $(INSTALLED)
	@mkdir -p .build/peers
	@for name in install-peers $(BENCHMARKS); do R_LIBS="$(BUILD)/peers:$$R_LIBS" Rscript bench/$$name.R || exit; done

clean:
	rm -rf .build src/*.o src/*.so
