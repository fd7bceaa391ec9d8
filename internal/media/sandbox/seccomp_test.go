package sandbox

import (
	"encoding/binary"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"cmmail/internal/testenv"
)

const testArchitecture = unix.AUDIT_ARCH_X86_64

// seccompData describes a system call to the BPF interpreter. That is meant for packets, and so reads big-endian.
func seccompData(architecture, number uint32, args ...uint32) []byte {
	data := make([]byte, 64)
	binary.BigEndian.PutUint32(data[0:], number)
	binary.BigEndian.PutUint32(data[4:], architecture)
	for i, arg := range args {
		binary.BigEndian.PutUint32(data[16+8*i:], arg)
	}
	return data
}

func TestFilter(t *testing.T) {
	socket := func(domain, kind, protocol uint32) []byte {
		return seccompData(testArchitecture, unix.SYS_SOCKET, domain, kind, protocol)
	}
	calls := map[uint32]map[string][]byte{
		verdictAllow: {
			"read":            seccompData(testArchitecture, unix.SYS_READ),
			"TCP":             socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_TCP),
			"TCP, with flags": socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0),
		},
		verdictDeny: {
			"another architecture": seccompData(unix.AUDIT_ARCH_I386, unix.SYS_READ),
			"x32":                  seccompData(testArchitecture, firstX32Syscall|unix.SYS_READ),
			"ptrace":               seccompData(testArchitecture, unix.SYS_PTRACE),
			"kill":                 seccompData(testArchitecture, unix.SYS_KILL),
			"listen":               seccompData(testArchitecture, unix.SYS_LISTEN),
			"io_uring":             seccompData(testArchitecture, unix.SYS_IO_URING_SETUP),
			"UDP":                  socket(unix.AF_INET, unix.SOCK_DGRAM, 0),
			"SCTP":                 socket(unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP),
			"IPv6":                 socket(unix.AF_INET6, unix.SOCK_STREAM, 0),
			"a Unix socket":        socket(unix.AF_UNIX, unix.SOCK_STREAM, 0),
		},
	}
	vm, err := bpf.NewVM(newFilter(testArchitecture))
	testenv.Check(t, err)
	for want, group := range calls {
		for name, data := range group {
			if got, err := vm.Run(data); err != nil || uint32(got) != want {
				t.Errorf("%s: got %#x, %v; want %#x", name, got, err, want)
			}
		}
	}
}
