// Package sandbox runs programs, such as ffmpeg, that parse untrusted files. Use [Run] in place of [exec.Cmd.Run].
//
// A sandboxed program can read the system's programs and libraries and no other file, can write to no file, and can
// connect to one TCP port. Landlock enforces that as far as the kernel supports it; see [Shortfall]. A seccomp filter
// denies what Landlock does not cover: other kinds of socket, and access to the server's process.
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

// niceness keeps sandboxed programs from slowing mail and streaming down.
const niceness = 15

// Limits say what a sandboxed program may use.
type Limits struct {
	Port   uint16 // the TCP port that it may connect to
	CPU    time.Duration
	Memory uint64 // in bytes
}

// ErrSetUp is wrapped by errors that are the fault of neither the program nor its input.
var ErrSetUp = errors.New("it does not work as installed and confined")

// Shortfall returns a warning about what this kernel cannot restrict, or "" if it can restrict everything.
func Shortfall() string {
	abi, err := ll.LandlockGetABIVersion()
	if err != nil {
		return shortfallOf(0)
	}
	return shortfallOf(abi)
}

// shortfallOf returns the warning for a version of the Landlock ABI. Version 0 stands for no Landlock.
func shortfallOf(abi int) string {
	const firstWithTCP = 4
	switch {
	case abi < 1:
		return "the kernel has no Landlock, or a container forbids it, " +
			"so only ffmpeg's own options keep it from files and the network"
	case abi < firstWithTCP:
		return "the kernel is older than 6.7, so only ffmpeg's own options keep it from TCP connections"
	}
	return ""
}

// Run runs cmd in the sandbox, at low priority and with an empty environment, and waits for it to end. It calls
// started once the program has inherited its files or has failed to start, so that the caller can close its copies.
func Run(cmd *exec.Cmd, limits Limits, started func()) error {
	cmd.Env = []string{}
	cmd.Dir = "/"
	// In a process group of its own, the program does not get the terminal's Ctrl-C. The server decides when it ends.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}

	// The restrictions apply to a thread, and its children inherit them. So one thread restricts itself and starts
	// the program. It must live as long as the program does, because its end triggers Pdeathsig.
	startErr := make(chan error)
	finished := make(chan struct{})
	defer close(finished)
	go onDisposableThread(func() {
		startErr <- startRestricted(cmd, limits.Port)
		<-finished
	})
	err := <-startErr
	started()
	if err != nil {
		return setUpError(cmd, err)
	}

	if err := setResourceLimits(cmd.Process.Pid, limits); err != nil {
		return errors.Join(setUpError(cmd, err), cmd.Process.Kill(), cmd.Wait())
	}
	return cmd.Wait()
}

func setUpError(cmd *exec.Cmd, err error) error {
	return fmt.Errorf("%s: %w: %w", cmd.Path, ErrSetUp, err)
}

// onDisposableThread runs work on an OS thread that ends afterwards. Call it in a new goroutine.
func onDisposableThread(work func()) {
	// The runtime ends a thread whose goroutine exits while locked to it.
	runtime.LockOSThread()
	if isMainThread := unix.Gettid() == unix.Getpid(); !isMainThread {
		work()
		return
	}

	// The main thread cannot end. Hold it until another goroutine has locked a different one.
	defer runtime.UnlockOSThread()
	moved := make(chan struct{})
	go onDisposableThread(func() {
		close(moved)
		work()
	})
	<-moved
}

// startRestricted restricts the calling thread for good, and starts cmd from it.
func startRestricted(cmd *exec.Cmd, port uint16) error {
	// This fails if the server's own priority is lower still, which is just as good.
	_ = unix.Setpriority(unix.PRIO_PROCESS, unix.Gettid(), niceness)
	// The server may have the capability to listen on low ports. This fails only if the kernel has no ambient
	// capabilities, and then there are none to drop.
	_ = unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0)

	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("setting no_new_privs: %w", err)
	}
	program, err := filepath.EvalSymlinks(cmd.Path)
	if err != nil {
		return err
	}
	if err := applyLandlock(program, port); err != nil {
		return fmt.Errorf("applying the Landlock rules: %w", err)
	}
	if err := applySeccomp(); err != nil {
		return fmt.Errorf("applying the seccomp filter: %w", err)
	}
	return cmd.Start()
}

// applyLandlock limits the calling thread to the files that a program needs to run, and to one TCP port.
func applyLandlock(program string, port uint16) error {
	ownLibraries := filepath.Join(filepath.Dir(program), "..", "lib")
	ruleset, flags, err := landlock.V9.BestEffort().NewRulesetFD(
		landlock.RODirs(
			"/bin", "/lib", "/lib64",
			"/usr/bin", "/usr/lib", "/usr/lib64",
			"/usr/local/bin", "/usr/local/lib",
			"/nix/store", ownLibraries,
		).IgnoreIfMissing(),
		landlock.ROFiles(program, "/etc/ld.so.cache", "/dev/urandom").IgnoreIfMissing(),
		landlock.RWFiles("/dev/null"),
		landlock.ConnectTCP(port),
	)
	if err != nil {
		return err
	}
	if ruleset < 0 {
		return nil // The kernel has no Landlock.
	}
	return errors.Join(ll.LandlockRestrictSelf(ruleset, flags), unix.Close(ruleset))
}

func setResourceLimits(pid int, limits Limits) error {
	return errors.Join(
		setResourceLimit(pid, unix.RLIMIT_CORE, 0), // A core dump would put decrypted media on the disk.
		setResourceLimit(pid, unix.RLIMIT_CPU, uint64(limits.CPU.Seconds())),
		setResourceLimit(pid, unix.RLIMIT_DATA, limits.Memory),
	)
}

// setResourceLimit sets a soft and hard limit of a process, but never above its present hard limit. A process that
// has already ended is no error.
func setResourceLimit(pid, resource int, limit uint64) error {
	var present unix.Rlimit
	if err := unix.Prlimit(pid, resource, nil, &present); err != nil {
		return unlessGone(err)
	}
	limit = min(limit, present.Max)
	return unlessGone(unix.Prlimit(pid, resource, &unix.Rlimit{Cur: limit, Max: limit}, nil))
}

func unlessGone(err error) error {
	if errors.Is(err, unix.ESRCH) {
		return nil
	}
	return err
}
