package sandbox

import (
	"errors"
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// auditArchitectures has the architectures for which there is a filter, by GOARCH.
var auditArchitectures = map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}

// These are offsets in the kernel's struct seccomp_data. Both architectures are little-endian, so an argument starts
// with its low 32 bits.
const (
	offsetSyscall        = 0
	offsetArchitecture   = 4
	offsetSocketDomain   = 16 // the first argument
	offsetSocketType     = 24 // the second argument
	offsetSocketProtocol = 32 // the third argument
)

const (
	// firstX32Syscall starts a second table of system calls on amd64, which would get around the filter.
	firstX32Syscall = 0x40000000
	// socketTypeMask removes flags such as SOCK_CLOEXEC from the type of a socket.
	socketTypeMask = 0xf

	verdictAllow = unix.SECCOMP_RET_ALLOW
	verdictDeny  = unix.SECCOMP_RET_ERRNO | uint32(unix.EPERM)
)

var deniedSyscalls = []uint32{
	// These reach into other processes.
	unix.SYS_PTRACE, unix.SYS_PROCESS_VM_READV, unix.SYS_PROCESS_VM_WRITEV, unix.SYS_PIDFD_GETFD, unix.SYS_KILL,
	// These create or accept sockets without calling socket(2).
	unix.SYS_IO_URING_SETUP, unix.SYS_LISTEN, unix.SYS_SOCKETPAIR,
}

// A filter is a BPF program that the kernel runs for each system call.
type filter []bpf.Instruction

// load reads a field of the system call, for the tests that follow.
func (f *filter) load(offset uint32) {
	*f = append(*f, bpf.LoadAbsolute{Off: offset, Size: 4})
}

// returnIf ends the program with a verdict if the loaded field passes a test.
func (f *filter) returnIf(test bpf.JumpTest, value, verdict uint32) {
	*f = append(*f, bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}, bpf.RetConstant{Val: verdict})
}

// newFilter returns a filter that denies deniedSyscalls, and every socket but one for TCP over IPv4.
func newFilter(architecture uint32) filter {
	var f filter
	f.load(offsetArchitecture)
	f.returnIf(bpf.JumpNotEqual, architecture, verdictDeny)

	f.load(offsetSyscall)
	f.returnIf(bpf.JumpGreaterOrEqual, firstX32Syscall, verdictDeny)
	for _, number := range deniedSyscalls {
		f.returnIf(bpf.JumpEqual, number, verdictDeny)
	}
	f.returnIf(bpf.JumpNotEqual, unix.SYS_SOCKET, verdictAllow)

	f.load(offsetSocketDomain)
	f.returnIf(bpf.JumpNotEqual, unix.AF_INET, verdictDeny)

	f.load(offsetSocketType)
	f = append(f, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: socketTypeMask})
	f.returnIf(bpf.JumpNotEqual, unix.SOCK_STREAM, verdictDeny)

	f.load(offsetSocketProtocol)
	f.returnIf(bpf.JumpEqual, 0, verdictAllow) // The default protocol of a stream is TCP.
	f.returnIf(bpf.JumpEqual, unix.IPPROTO_TCP, verdictAllow)
	return append(f, bpf.RetConstant{Val: verdictDeny})
}

// applySeccomp installs the filter on the calling thread. It does nothing on other architectures, or if the kernel
// has no seccomp.
func applySeccomp() error {
	architecture, known := auditArchitectures[runtime.GOARCH]
	if !known {
		return nil
	}
	assembled, err := bpf.Assemble(newFilter(architecture))
	if err != nil {
		return err
	}
	instructions := make([]unix.SockFilter, len(assembled))
	for i, raw := range assembled {
		instructions[i] = unix.SockFilter{Code: raw.Op, Jt: raw.Jt, Jf: raw.Jf, K: raw.K}
	}

	program := unix.SockFprog{Len: uint16(len(instructions)), Filter: &instructions[0]}
	_, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program)))
	if errno != 0 && !errors.Is(errno, unix.ENOSYS) {
		return errno
	}
	return nil
}
