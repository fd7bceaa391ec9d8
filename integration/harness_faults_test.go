package integration

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"cmmail/internal/testenv"
)

// The server is not built for these tests. The kernel hands each of its calls that change a
// file to a saboteur (seccomp_unotify(2)), so bbolt's writes and syncs fail like our own.

// The faults.
const (
	ioError  = "error"     // one call fails
	fullDisk = "full-disk" // from one call on, none that needs room works for a while
	death    = "death"     // the process is killed at a call
	powerCut = "power-cut" // and what was not synced is lost too
)

// changes has the calls to hand over, each with the argument that names its file.
var changes = map[int32]struct {
	name   string
	isPath bool
	arg    int
}{
	unix.SYS_WRITE: {"write", false, 0}, unix.SYS_PWRITE64: {"write", false, 0}, unix.SYS_FTRUNCATE: {"grow", false, 0},
	unix.SYS_FSYNC: {"sync", false, 0}, unix.SYS_FDATASYNC: {"sync", false, 0},
	unix.SYS_RENAMEAT: {"rename", true, 1}, unix.SYS_RENAMEAT2: {"rename", true, 1},
	unix.SYS_UNLINKAT: {"remove", true, 1}, unix.SYS_MKDIRAT: {"mkdir", true, 1}, unix.SYS_OPENAT: {"create", true, 1},
}

// execSabotaged turns the test binary into the command that follows a socket's name.
func execSabotaged(socket string, command []string) {
	runtime.LockOSThread()
	const load, equals, hasBit, give = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_JMP | unix.BPF_JSET, unix.BPF_RET
	handOver, allow := unix.SockFilter{Code: give, K: unix.SECCOMP_RET_USER_NOTIF}, unix.SockFilter{Code: give, K: unix.SECCOMP_RET_ALLOW}
	program := []unix.SockFilter{{Code: load}}
	for number := range changes {
		if number != unix.SYS_OPENAT {
			program = append(program, unix.SockFilter{Code: equals, K: uint32(number), Jf: 1}, handOver)
		}
	}
	const openFlags = 16 + 2*8
	program = append(program, unix.SockFilter{Code: equals, K: unix.SYS_OPENAT, Jf: 3}, unix.SockFilter{Code: load, K: openFlags},
		unix.SockFilter{Code: hasBit, K: unix.O_CREAT, Jf: 1}, handOver, allow)

	conn, _ := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	unix.Connect(conn, &unix.SockaddrUnix{Name: socket})
	unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
	listener, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
		unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV, uintptr(unsafe.Pointer(&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})))
	if errno == 0 {
		unix.Sendmsg(conn, []byte{0}, unix.UnixRights(int(listener)), nil, 0)
		unix.Exec(command[0], command, os.Environ())
	}
	os.Exit(1)
}

// A saboteur lets one step of a server's work on its data fail.
type saboteur struct {
	dir, fault string
	pid        int
	gone       chan struct{}

	mu        sync.Mutex
	left      int    // steps until the fault; 0 before it is armed
	last      string // the step before
	struck    string // the step that failed
	fullUntil time.Time
	disk      syncedDisk
}

// startSabotaged starts the server under a saboteur, which is not yet armed.
func (s *system) startSabotaged(fault string) *saboteur {
	var kernel unix.Utsname
	var major, minor int
	unix.Uname(&kernel)
	if fmt.Sscanf(string(kernel.Release[:]), "%d.%d", &major, &minor); major < 6 && minor < 19 {
		testenv.Missing(s.t, "injecting faults needs Linux 5.19")
	}
	socket := "@cmmail-" + s.http
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	check(s.t, err)
	defer l.Close()
	b := &saboteur{dir: s.path("data"), fault: fault, gone: make(chan struct{}), disk: newSyncedDisk(s.t, s.path("data"))}
	go func() {
		defer close(b.gone)
		if conn, err := l.AcceptUnix(); err == nil {
			defer conn.Close()
			control := make([]byte, 64)
			_, n, _, _, _ := conn.ReadMsgUnix(make([]byte, 1), control)
			if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) > 0 {
				fds, _ := unix.ParseUnixRights(&messages[0])
				b.serve(fds[0])
			}
		}
	}()
	self, _ := os.Executable()
	if s.wrapper = []string{self, "sabotaged", socket}; !s.converts {
		s.wrapper = append([]string{"env", "PATH=/nowhere"}, s.wrapper...)
	}
	s.start()
	s.wrapper = nil
	b.mu.Lock()
	defer b.mu.Unlock()
	b.pid = s.cmd.Process.Pid
	return b
}

func (b *saboteur) arm(step int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.left = step
}

// hit returns the step that has failed, or "".
func (b *saboteur) hit() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.struck
}

func (b *saboteur) hasRoom() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Now().After(b.fullUntil)
}

// serve runs until no process is left.
func (b *saboteur) serve(listener int) {
	defer unix.Close(listener)
	for {
		events := []unix.PollFd{{Fd: int32(listener), Events: unix.POLLIN}}
		if _, err := unix.Poll(events, -1); err != nil {
			continue
		} else if events[0].Revents&unix.POLLIN == 0 {
			return
		}
		var call struct {
			id            uint64
			thread, flags uint32
			number, arch  int32
			_             uint64
			args          [6]uint64
		}
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_RECV, uintptr(unsafe.Pointer(&call))); errno != 0 {
			continue
		}
		answer := struct {
			id, value    uint64
			errno, flags int32
		}{id: call.id}
		change := changes[call.number]
		if answer.errno = -int32(b.judge(change.name, fileOf(call.thread, call.args[change.arg], change.isPath))); answer.errno == 0 {
			answer.flags = unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE
		}
		unix.Syscall(unix.SYS_IOCTL, uintptr(listener), unix.SECCOMP_IOCTL_NOTIF_SEND, uintptr(unsafe.Pointer(&answer)))
	}
}

func fileOf(thread uint32, arg uint64, isPath bool) string {
	if !isPath {
		path, _ := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", thread, arg))
		return path
	}
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", thread))
	if err != nil {
		return ""
	}
	defer memory.Close()
	text := make([]byte, 512)
	memory.ReadAt(text, int64(arg))
	path, _, _ := bytes.Cut(text, []byte{0})
	return string(path)
}

// judge returns the error of a call. Writes to one file in a row are one step. For a power
// cut only the syncs are, since nothing else changes what is left.
func (b *saboteur) judge(call, path string) syscall.Errno {
	name, ours := strings.CutPrefix(path, b.dir)
	if _, err := os.Lstat(path); !ours || (call == "remove" && err != nil) {
		return 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	step, needsRoom := call+" "+name, call != "remove"
	counts := (step != b.last || call != "write") && (b.fault != powerCut || call == "sync") && (b.fault != fullDisk || needsRoom)
	if b.last = step; counts && b.left > 0 {
		if b.left--; b.left == 0 {
			switch b.struck = step; b.fault {
			case ioError:
				return unix.EIO
			case fullDisk:
				b.fullUntil = time.Now().Add(100 * time.Millisecond)
			default:
				unix.Kill(b.pid, unix.SIGKILL)
			}
		}
	}
	switch {
	case b.struck != "" && (b.fault == death || b.fault == powerCut):
		return unix.EIO
	case needsRoom && time.Now().Before(b.fullUntil):
		return unix.ENOSPC
	case call == "sync" && b.fault == powerCut:
		b.disk.sync(path)
	}
	return 0
}

// A syncedDisk is all that POSIX promises to be left after a power cut: each file's content
// and each folder's names as of their last sync.
type syncedDisk struct {
	root  string
	nodes map[uint64]*syncedNode // by inode
}

type syncedNode struct {
	file    *os.File // which keeps its inode from being used again
	isDir   bool
	content []byte
	names   map[string]*syncedNode
}

func newSyncedDisk(t testing.TB, root string) syncedDisk {
	d := syncedDisk{root, map[uint64]*syncedNode{}}
	check(t, filepath.WalkDir(root, func(path string, _ os.DirEntry, err error) error {
		d.sync(path)
		return err
	}))
	return d
}

func (d syncedDisk) node(path string) *syncedNode {
	f, err := os.Open(path)
	if err != nil {
		return nil // a socket, or it has just gone
	}
	info, _ := f.Stat()
	inode := info.Sys().(*syscall.Stat_t).Ino
	if d.nodes[inode] == nil {
		d.nodes[inode] = &syncedNode{file: f, isDir: info.IsDir()}
	} else {
		f.Close()
	}
	return d.nodes[inode]
}

func (d syncedDisk) sync(path string) {
	if n := d.node(path); n != nil && !n.isDir {
		n.content, _ = os.ReadFile(path)
	} else if n != nil {
		entries, _ := os.ReadDir(path)
		n.names = map[string]*syncedNode{}
		for _, entry := range entries {
			if child := d.node(filepath.Join(path, entry.Name())); child != nil {
				n.names[entry.Name()] = child
			}
		}
	}
}

// restore replaces the folder by what has been synced of it.
func (d syncedDisk) restore(t testing.TB) {
	var write func(path string, n *syncedNode)
	write = func(path string, n *syncedNode) {
		if !n.isDir {
			check(t, os.WriteFile(path, n.content, 0o600))
			return
		}
		check(t, os.Mkdir(path, 0o700))
		for name, child := range n.names {
			write(filepath.Join(path, name), child)
		}
	}
	root := d.node(d.root)
	check(t, os.RemoveAll(d.root))
	write(d.root, root)
}

func (d syncedDisk) close() {
	for _, n := range d.nodes {
		n.file.Close()
	}
}
