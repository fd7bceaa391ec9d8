package integration

import (
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// The kinds of fault.
const (
	ioError  = "error"     // One system call fails.
	fullDisk = "full-disk" // From one call on, every call that needs room fails for fullDiskTime.
	crash    = "death"     // The process is killed at a call.
	powerCut = "power-cut" // The process is killed at a call, and what was not synced is lost.
)

const fullDiskTime = 100 * time.Millisecond

// kills reports whether a kind of fault ends the process.
func kills(fault string) bool {
	return fault == crash || fault == powerCut
}

// A faultInjector makes one step of a server's work on its data folder fail.
//
// The server needs no special build. The kernel asks the injector about each system call that
// changes a file (see seccomp_unotify(2)), so bbolt's writes and syncs fail like our own.
type faultInjector struct {
	dir   string
	fault string
	gone  chan struct{} // closed when the server and its children have ended

	mu        sync.Mutex
	pid       int
	stepsLeft int    // until the fault; 0 before the injector is armed
	lastStep  string // the call and the file of the latest step
	failed    string // the step that failed, if any
	fullUntil time.Time
	disk      syncedDisk
}

// startWithInjector starts the server under a fault injector, which is not yet armed.
func (s *system) startWithInjector(fault string) *faultInjector {
	needSeccompNotify(s.t)
	socket := "@cmmail-" + s.http
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	check(s.t, err)
	defer listener.Close()

	fi := &faultInjector{
		dir:   s.path("data"),
		fault: fault,
		gone:  make(chan struct{}),
		disk:  newSyncedDisk(s.t, s.path("data")),
	}
	go func() {
		defer close(fi.gone)
		fi.acceptAndServe(listener)
	}()

	self, _ := os.Executable()
	s.wrapper = []string{self, interceptArg, socket}
	if !s.hasFFmpeg {
		s.wrapper = append([]string{"env", "PATH=/nowhere"}, s.wrapper...)
	}
	s.start()
	s.wrapper = nil

	fi.mu.Lock()
	defer fi.mu.Unlock()
	fi.pid = s.cmd.Process.Pid
	return fi
}

// arm makes the given step from here on fail. The next step is number 1.
func (fi *faultInjector) arm(step int) {
	fi.mu.Lock()
	defer fi.mu.Unlock()
	fi.stepsLeft = step
}

// failedStep returns the step that has failed, or "".
func (fi *faultInjector) failedStep() string {
	fi.mu.Lock()
	defer fi.mu.Unlock()
	return fi.failed
}

func (fi *faultInjector) hasRoom() bool {
	fi.mu.Lock()
	defer fi.mu.Unlock()
	return time.Now().After(fi.fullUntil)
}

// errnoFor decides whether a system call fails. It returns 0 to let the call through.
func (fi *faultInjector) errnoFor(call, path string) syscall.Errno {
	name, isOurs := strings.CutPrefix(path, fi.dir)
	if !isOurs {
		return 0
	}
	if _, err := os.Lstat(path); err != nil && call == "remove" {
		return 0 // Removing what is not there changes nothing.
	}

	fi.mu.Lock()
	defer fi.mu.Unlock()
	if fi.countStep(call, name) {
		switch fi.fault {
		case ioError:
			return unix.EIO
		case fullDisk:
			fi.fullUntil = time.Now().Add(fullDiskTime)
		default:
			unix.Kill(fi.pid, unix.SIGKILL)
		}
	}

	switch {
	case fi.failed != "" && kills(fi.fault):
		return unix.EIO
	case needsRoom(call) && time.Now().Before(fi.fullUntil):
		return unix.ENOSPC
	case call == "sync" && fi.fault == powerCut:
		fi.disk.sync(path)
	}
	return 0
}

// countStep notes a call, and reports whether it is the step that must fail.
func (fi *faultInjector) countStep(call, file string) bool {
	step := call + " " + file
	repeated := step == fi.lastStep
	fi.lastStep = step

	switch {
	case fi.stepsLeft <= 0:
		return false
	case call == "write" && repeated: // Consecutive writes to one file are one step.
		return false
	case fi.fault == powerCut && call != "sync": // Only a sync changes what a power cut leaves.
		return false
	case fi.fault == fullDisk && !needsRoom(call):
		return false
	}

	fi.stepsLeft--
	if fi.stepsLeft > 0 {
		return false
	}
	fi.failed = step
	return true
}

func needsRoom(call string) bool {
	return call != "remove"
}
