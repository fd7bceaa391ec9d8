package postfix

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// tick is the unit of the times in /proc/PID/stat.
const tick = 10 * time.Millisecond

// IsRunning reports whether Postfix's master process runs. Only root can ask.
func (c *Config) IsRunning(ctx context.Context) bool {
	return c.command(ctx, "postfix", "status").Run() == nil
}

// NeedsReload reports whether master.cf is known to have changed since Postfix read it. postconf shows only
// the file. But each reload starts a new queue manager, so the age of that process tells.
func (c *Config) NeedsReload() bool {
	file, err := os.Stat(filepath.Join(c.Main["config_directory"], "master.cf"))
	if err != nil {
		return false
	}
	master, err := os.ReadFile(filepath.Join(c.Main["queue_directory"], "pid", "master.pid"))
	if err != nil {
		return false
	}
	started, found := startOfChild(strings.TrimSpace(string(master)), "qmgr")
	// No reload could mend a file that is dated in the future.
	return found && file.ModTime().After(started.Add(tick)) && file.ModTime().Before(time.Now())
}

// startOfChild returns when a process started a program that still runs.
func startOfChild(parent, program string) (time.Time, bool) {
	// These count from the field after the program's name; see proc_pid_stat(5).
	const (
		parentField = 1
		startField  = 19
	)
	var uptime unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_BOOTTIME, &uptime); err != nil {
		return time.Time{}, false
	}
	boot := time.Now().Add(-time.Duration(uptime.Nano()))

	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // Only a malformed pattern is an error.
	for _, path := range paths {
		stat, _ := os.ReadFile(path) // A process that has ended has no fields.
		_, rest, _ := strings.Cut(string(stat), " ("+program+") ")
		fields := strings.Fields(rest)
		if len(fields) <= startField || fields[parentField] != parent {
			continue
		}
		ticks, err := strconv.ParseInt(fields[startField], 10, 64)
		return boot.Add(time.Duration(ticks) * tick), err == nil
	}
	return time.Time{}, false
}
