# Assembles a file of vector kernels for Windows, and proves that src/core/base/unaligned_moves.h leaves it no move
# that needs an aligned address.
# Usage: sh tools/windows-kernels.sh file.s file.o
#
# Debian's GCC for Windows is patched to emit no such move, so its output as it stands would prove nothing. Every
# vector move in that output is therefore first made an aligned one, which is worse than any compiler would do.
set -eu
tab=$(printf '\t')
sed -E "s/^${tab}vmovu(ps|pd)$tab/${tab}vmova\1$tab/; s/^${tab}vmovdqu(32|64)?$tab/${tab}vmovdqa\1$tab/" "$1" >"$1.aligned"
sed '/^ *\.macro /,/^ *\.endm/d' "$1.aligned" >"$1.control"

# Assembles the first file into the second, and prints the number of its aligned moves of 32 or 64 bytes.
count_aligned_moves() {
  x86_64-w64-mingw32-as "$1" -o "$2" && x86_64-w64-mingw32-objdump -d "$2" >"$1.listing" &&
    awk '/vmov(ap[sd]|dqa|nt).*%[yz]mm/ { count++ } END { print count + 0 }' "$1.listing"
}

without_macros=$(count_aligned_moves "$1.control" "$2.control")
with_macros=$(count_aligned_moves "$1.aligned" "$2")
echo "$2 has $with_macros aligned moves, and would have $without_macros without the macros"
[ "$with_macros" -eq 0 ] && [ "$without_macros" -gt 0 ]
