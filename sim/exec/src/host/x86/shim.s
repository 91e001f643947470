.section .tbss.sim_cache,"awT",@nobits
room: .zero {thread_local_bytes}

.section .bss.sim_cache,"aw",@nobits
.balign 8
caller: .zero 8
table: .zero {table_bytes}

.section .rodata.sim_cache,"a",@progbits
path: .byte {path},0
missing: .asciz "error: this build runs only under `sim-cache exec`: %s\n"

.section .text.sim_cache,"ax",@progbits
.balign {stub_bytes}
sim_cache_stubs:
{stubs}
spare: .fill {spare_bytes}, 1, 0xcc

# The program's first call. It loads the runtime, and goes on through the table's first entry.
.globl __libc_start_main
.hidden __libc_start_main
__libc_start_main:
    push %rdi; push %rsi; push %rdx; push %rcx; push %r8; push %r9
    # `Hooks`, last field first. Naming `room` keeps it in the program.
    lea caller(%rip), %rax; push %rax
    lea malloc(%rip), %rax; push %rax
    lea spare(%rip), %rax; push %rax
    lea sim_cache_stubs(%rip), %rax; push %rax
    lea table(%rip), %rax; push %rax
    mov %fs:room@tpoff, %rax
    lea path(%rip), %rdi
    mov $2, %esi                # RTLD_NOW
    call *dlopen@GOTPCREL(%rip)
    test %rax, %rax
    jz 1f
    mov (%rax), %rax            # the link map's load address
    add 24(%rax), %rax          # the ELF header's entry point
    mov %rsp, %rdi
    call *%rax
    add $40, %rsp
    pop %r9; pop %r8; pop %rcx; pop %rdx; pop %rsi; pop %rdi
    jmp *table(%rip)
1:  call *dlerror@GOTPCREL(%rip)
    mov %rax, %rdx
    lea missing(%rip), %rsi
    mov $2, %edi
    xor %eax, %eax
    call *dprintf@GOTPCREL(%rip)
    mov $1, %edi
    mov $231, %eax              # exit_group, since `_exit` is one of the hooks
    syscall
