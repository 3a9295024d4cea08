# Runs clang-tidy on one file, unless it has already passed with the same headers, flags and checks.
# Usage: sh tools/tidy.sh file flag ...
set -eu
file=$1
shift
passed=${XDG_CACHE_HOME:-$HOME/.cache}/keenglm/tidy
rule=$(clang++ -M -MT '' "$@" "$file")
key=$({
  clang-tidy --version
  echo "$file" "$@"
  echo "$rule" | tr -d ':\\' | xargs cat .clang-tidy
} | sha256sum | cut -d ' ' -f 1)

if [ ! -e "$passed/$key" ]; then
  clang-tidy --quiet "$file" -- "$@"
  mkdir -p "$passed"
  touch "$passed/$key"
fi
