// Package sandbox runs programs that read strangers' files.
//
// A guest can read the system's programs and libraries and no other file, write to no
// file, and connect to one TCP port. Landlock enforces that, as far as the kernel has it.
// A seccomp filter denies what Landlock does not cover: other kinds of socket, and
// reaching into the server's process.
package sandbox

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/landlock-lsm/go-landlock/landlock"
	ll "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

// Limits say what a guest may use.
type Limits struct {
	Port   uint16 // the TCP port that it may connect to
	CPU    time.Duration
	Memory uint64 // bytes
}

// ErrSetUp is wrapped by errors that are no fault of the guest or its input.
var ErrSetUp = errors.New("it does not work as installed and confined")

// Shortfall says what this kernel cannot keep a guest from, or returns "".
func Shortfall() string {
	switch abi, err := ll.LandlockGetABIVersion(); {
	case err != nil || abi < 1:
		return "the kernel has no Landlock, or a container forbids it, so only ffmpeg's own options keep it from files and the network"
	case abi < 4:
		return "the kernel is older than 6.7, so only ffmpeg's own options keep it from TCP connections"
	}
	return ""
}

// Run runs cmd to its end, at low priority and with an empty environment. It calls
// started once the program has its files, or has failed to start.
//
// The restrictions belong to a thread and pass to its children, so one thread takes
// them on, starts the program, and ends with it.
func Run(cmd *exec.Cmd, limits Limits, started func()) error {
	cmd.Env, cmd.Dir = []string{}, "/"
	// A group of its own keeps Ctrl-C from it; the server says when it ends.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	launched, release := make(chan error), make(chan struct{})
	defer close(release)
	go onDoomedThread(func() {
		err := restrictThread(cmd.Path, limits.Port)
		if err == nil {
			err = cmd.Start()
		}
		launched <- err
		<-release
	})
	err := <-launched
	started()
	if err != nil {
		return fmt.Errorf("%s: %w: %w", cmd.Path, ErrSetUp, err)
	}
	if err := limit(cmd.Process.Pid, limits); err != nil {
		return errors.Join(fmt.Errorf("%s: %w: %w", cmd.Path, ErrSetUp, err), cmd.Process.Kill(), cmd.Wait())
	}
	return cmd.Wait()
}

// onDoomedThread runs work on a thread that ends afterwards. The main thread cannot.
func onDoomedThread(work func()) {
	runtime.LockOSThread()
	if unix.Gettid() != unix.Getpid() {
		work()
		return
	}
	defer runtime.UnlockOSThread()
	done := make(chan struct{})
	go onDoomedThread(func() {
		close(done)
		work()
	})
	<-done
}

func restrictThread(program string, port uint16) error {
	const lowPriority = 15
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), lowPriority) // refused if ours is lower still
	// The server may have been given the right to open low ports.
	_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0) // refused only by a kernel that has no such rights
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return err
	}
	program, err := filepath.EvalSymlinks(program)
	if err != nil {
		return err
	}
	ruleset, flags, err := landlock.V9.BestEffort().NewRulesetFD(
		landlock.RODirs("/bin", "/lib", "/lib64", "/usr/bin", "/usr/lib", "/usr/lib64", "/usr/local/bin", "/usr/local/lib",
			"/nix/store", filepath.Join(filepath.Dir(program), "..", "lib")).IgnoreIfMissing(),
		landlock.ROFiles(program, "/etc/ld.so.cache", "/dev/urandom").IgnoreIfMissing(),
		landlock.RWFiles("/dev/null"),
		landlock.ConnectTCP(port))
	if err != nil {
		return err
	}
	if ruleset >= 0 {
		if err := errors.Join(ll.LandlockRestrictSelf(ruleset, flags), unix.Close(ruleset)); err != nil {
			return err
		}
	}
	return filterCalls()
}

func limit(pid int, limits Limits) (err error) {
	for resource, most := range map[int]uint64{
		unix.RLIMIT_CORE: 0, // a dump would put plain media on the disk
		unix.RLIMIT_CPU:  uint64(limits.CPU.Seconds()),
		unix.RLIMIT_DATA: limits.Memory,
	} {
		var now unix.Rlimit
		failure := unix.Prlimit(pid, resource, nil, &now)
		if most = min(most, now.Max); failure == nil {
			failure = unix.Prlimit(pid, resource, &unix.Rlimit{Cur: most, Max: most}, nil)
		}
		if !errors.Is(failure, unix.ESRCH) {
			err = errors.Join(err, failure)
		}
	}
	return err
}
