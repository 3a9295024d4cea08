// Makes AVX code safe on Windows. A file of vector kernels includes this before its functions.
//
// Windows aligns the stack to only 16 bytes, yet GCC saves wider vectors there with instructions
// that crash unless the address is a multiple of 32 or 64 (GCC's bug 54412). The assembler macros
// below replace each such instruction by one that takes any address. The assembler's option
// -muse-unaligned-vector-move does the same, but older assemblers lack it, and R CMD check reports
// it as not portable. `make windows` tests the macros.
#ifndef KEENGLM_CORE_BASE_UNALIGNED_MOVES_H
#define KEENGLM_CORE_BASE_UNALIGNED_MOVES_H

#ifdef _WIN32
asm(R"(
  .ifndef keenglm_inclusions
    .set keenglm_inclusions, 0
    .irp type, ps, pd
      .macro vmova\type operands:vararg
        vmovu\type \operands
      .endm
    .endr
    .irp type, , 32, 64
      .macro vmovdqa\type operands:vararg
        vmovdqu\type \operands
      .endm
    .endr
  .endif
  .set keenglm_inclusions, keenglm_inclusions + 1
)");

// The macros reach all of a file's functions only if that file is assembled on its own. Link-time
// optimisation regroups the functions: one group gets every file's macros and the others get none,
// so the assembler's count of inclusions is never 1.
static bool vector_moves_are_safe() {
  int inclusions = 0;
  asm(".ifdef keenglm_inclusions\n movl $keenglm_inclusions, %0\n .endif" : "+r"(inclusions));
  return inclusions == 1;
}
#else
static bool vector_moves_are_safe() { return true; }
#endif

#endif
