# Runs the tests under AddressSanitizer and UBSan, with Eigen's and libstdc++'s own checks on.
# Usage: sh tools/sanitize.sh library
set -eu
mkdir -p "$1"
cat >"$1/Makevars" <<'FLAGS'
CXX17 = g++ -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all -fno-omit-frame-pointer
CXX17FLAGS = -O1 -g1 -UNDEBUG -D_GLIBCXX_ASSERTIONS
FLAGS

# R itself is not instrumented, so the runtimes go in first. R never frees its own memory at exit.
run_sanitized() {
  LD_PRELOAD="$(g++ -print-file-name=libasan.so) $(g++ -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
    setarch -R "$@"
}

MAKEFLAGS=-j2 R_MAKEVARS_USER="$1/Makevars" R CMD INSTALL --preclean --clean --no-test-load --library="$1" .
R_LIBS="$1:$R_LIBS" run_sanitized Rscript tools/run-tests.R
