package integration

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"runtime"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"cmmail/internal/testenv"
)

// interceptArg, as the test binary's first argument, makes it run execIntercepted and no tests.
const interceptArg = "intercept"

// interceptedCalls has the system calls that change a file. A call names its file either by a
// descriptor in its first argument, or by a path in its second.
var interceptedCalls = map[int32]struct {
	name   string
	byPath bool
}{
	unix.SYS_WRITE:     {name: "write"},
	unix.SYS_PWRITE64:  {name: "write"},
	unix.SYS_FTRUNCATE: {name: "grow"},
	unix.SYS_FSYNC:     {name: "sync"},
	unix.SYS_FDATASYNC: {name: "sync"},
	unix.SYS_RENAMEAT:  {name: "rename", byPath: true},
	unix.SYS_RENAMEAT2: {name: "rename", byPath: true},
	unix.SYS_UNLINKAT:  {name: "remove", byPath: true},
	unix.SYS_MKDIRAT:   {name: "mkdir", byPath: true},
	unix.SYS_OPENAT:    {name: "create", byPath: true}, // only with O_CREAT
}

func needSeccompNotify(t testing.TB) {
	var kernel unix.Utsname
	unix.Uname(&kernel)
	var major, minor int
	fmt.Sscanf(string(kernel.Release[:]), "%d.%d", &major, &minor)
	if major < 6 && minor < 19 {
		testenv.Missing(t, "injecting faults needs Linux 5.19")
	}
}

// seccompFilter returns a BPF program that reports interceptedCalls, and allows all other calls.
func seccompFilter() []unix.SockFilter {
	const (
		load   = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		equals = unix.BPF_JMP | unix.BPF_JEQ
		hasBit = unix.BPF_JMP | unix.BPF_JSET

		// These are offsets in struct seccomp_data.
		callNumber = 0
		openFlags  = 16 + 2*8
	)
	notify := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_USER_NOTIF}
	allow := unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW}

	// Jf is the number of instructions to skip if the test is false.
	program := []unix.SockFilter{{Code: load, K: callNumber}}
	for number := range interceptedCalls {
		if number != unix.SYS_OPENAT {
			program = append(program, unix.SockFilter{Code: equals, K: uint32(number), Jf: 1}, notify)
		}
	}
	return append(program,
		unix.SockFilter{Code: equals, K: unix.SYS_OPENAT, Jf: 3},
		unix.SockFilter{Code: load, K: openFlags},
		unix.SockFilter{Code: hasBit, K: unix.O_CREAT, Jf: 1},
		notify,
		allow,
	)
}

// execIntercepted installs the filter, sends its descriptor to the test that listens on socket,
// and replaces this process by command. It does not return.
func execIntercepted(socket string, command []string) {
	runtime.LockOSThread() // The filter applies to one thread, which must be the one that calls Exec.
	conn, _ := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	unix.Connect(conn, &unix.SockaddrUnix{Name: socket})

	filter := seccompFilter()
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
	fd, _, errno := unix.RawSyscall(
		unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		os.Exit(1)
	}

	unix.Sendmsg(conn, []byte{0}, unix.UnixRights(int(fd)), nil, 0)
	unix.Exec(command[0], command, os.Environ())
	os.Exit(1)
}

// acceptAndServe receives the descriptor that execIntercepted sends, and answers its calls.
func (fi *faultInjector) acceptAndServe(listener *net.UnixListener) {
	conn, err := listener.AcceptUnix()
	if err != nil {
		return
	}
	defer conn.Close()

	control := make([]byte, 64)
	_, n, _, _, _ := conn.ReadMsgUnix(make([]byte, 1), control)
	messages, _ := unix.ParseSocketControlMessage(control[:n])
	if len(messages) == 0 {
		return
	}
	fds, _ := unix.ParseUnixRights(&messages[0])
	fi.serve(fds[0])
}

// seccompCall has the layout of the kernel's struct seccomp_notif.
type seccompCall struct {
	id            uint64
	thread, flags uint32
	number, arch  int32
	_             uint64
	args          [6]uint64
}

// seccompAnswer has the layout of the kernel's struct seccomp_notif_resp.
type seccompAnswer struct {
	id, value    uint64
	errno, flags int32
}

// serve answers calls until no process is left under the filter.
func (fi *faultInjector) serve(fd int) {
	defer unix.Close(fd)
	for {
		events := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}
		if _, err := unix.Poll(events, -1); err != nil {
			continue
		}
		if events[0].Revents&unix.POLLIN == 0 {
			return
		}

		var call seccompCall
		if errno := ioctl(fd, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&call)); errno != 0 {
			continue
		}
		errno := fi.errnoFor(interceptedCalls[call.number].name, call.path())
		answer := seccompAnswer{id: call.id, errno: -int32(errno)}
		if errno == 0 {
			answer.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
		}
		ioctl(fd, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&answer))
	}
}

func ioctl(fd int, request uintptr, arg unsafe.Pointer) syscall.Errno {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), request, uintptr(arg))
	return errno
}

// path returns the file that a call is about, or "" if its thread has ended.
func (call *seccompCall) path() string {
	if !interceptedCalls[call.number].byPath {
		path, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", call.thread, call.args[0]))
		return path
	}

	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", call.thread))
	if err != nil {
		return ""
	}
	defer memory.Close()
	text := make([]byte, 512)
	memory.ReadAt(text, int64(call.args[1]))
	path, _, _ := bytes.Cut(text, []byte{0})
	return string(path)
}
