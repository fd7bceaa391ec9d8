package sandbox

import (
	"errors"
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

var architectures = map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}

// filterCalls installs the seccomp filter on this thread. Both architectures are
// little-endian, so the low half of an argument comes first.
func filterCalls() error {
	arch, known := architectures[runtime.GOARCH]
	if !known {
		return nil
	}
	// Offsets in struct seccomp_data.
	const number, architecture, domain, kind, protocol = 0, 4, 16, 24, 32
	const x32 = 0x40000000 // a second table of calls on amd64
	deny := bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)}
	allow := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}

	var program []bpf.Instruction
	load := func(offset uint32) { program = append(program, bpf.LoadAbsolute{Off: offset, Size: 4}) }
	when := func(test bpf.JumpTest, value uint32, verdict bpf.Instruction) {
		program = append(program, bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}, verdict)
	}
	load(architecture)
	when(bpf.JumpNotEqual, arch, deny)
	load(number)
	when(bpf.JumpGreaterOrEqual, x32, deny)
	for _, call := range []uint32{
		unix.SYS_PTRACE, unix.SYS_PROCESS_VM_READV, unix.SYS_PROCESS_VM_WRITEV, unix.SYS_PIDFD_GETFD, unix.SYS_KILL,
		unix.SYS_IO_URING_SETUP, unix.SYS_LISTEN, unix.SYS_SOCKETPAIR,
	} {
		when(bpf.JumpEqual, call, deny)
	}
	when(bpf.JumpNotEqual, unix.SYS_SOCKET, allow)
	load(domain)
	when(bpf.JumpNotEqual, unix.AF_INET, deny)
	load(kind)
	program = append(program, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf}) // without its flags
	when(bpf.JumpNotEqual, unix.SOCK_STREAM, deny)
	load(protocol)
	when(bpf.JumpEqual, 0, allow)
	when(bpf.JumpEqual, unix.IPPROTO_TCP, allow)

	raw, err := bpf.Assemble(append(program, deny))
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	prog := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&prog)))
	if errno != 0 && !errors.Is(errno, unix.ENOSYS) {
		return errno
	}
	return nil
}
