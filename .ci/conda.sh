# shellcheck shell=bash
# Functions for the jobs that use an R from conda-forge. Set `prefix` to the folder of its environment first.

# Creates the environment if there is none, and adds the packages that it lacks. What it has is left as it is.
# Usage: provide_environment R-version conda-package ...
provide_environment() {
  local version=$1 package lacking=()
  local options=(-y -q -p "$prefix" --override-channels -c conda-forge)
  shift
  if ! compgen -G "$prefix/conda-meta/r-base-$version.*.json" >/dev/null; then
    micromamba create "${options[@]}" "r-base=$version" "$@"
  fi
  for package in "$@"; do
    compgen -G "$prefix/conda-meta/$package-[0-9]*.json" >/dev/null || lacking+=("$package")
  done
  if [ "${#lacking[@]}" -gt 0 ]; then micromamba install --freeze-installed "${options[@]}" "${lacking[@]}"; fi
}

in_environment() { env -u R_LIBS -u R_LIBS_USER -u R_LIBS_SITE micromamba run -p "$prefix" "$@"; }

# Builds those of the given R packages that the environment lacks.
provide_from_cran() { R_MAKEVARS_USER=$PWD/.ci/dependencies.mk in_environment Rscript tools/install-packages.R "$@"; }

# Runs make in a copy of the checkout, which keeps this R's objects and test output apart from those of another R.
# Usage: make_in_copy folder target ...
make_in_copy() {
  local copy=$1
  shift
  rm -rf "$copy"
  mkdir -p "$copy"
  git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$copy"
  R_MAKEVARS_USER=$PWD/.ci/package.mk _R_CHECK_FORCE_SUGGESTS_=false in_environment make -C "$copy" -k "$@"
}
