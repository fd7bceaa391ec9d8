package integration

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"strconv"

	"cmmail/internal/store/disk"
	"cmmail/internal/testenv"
)

// putDataOnSmallDisk makes data_dir a file system of its own, of that many bytes. It is mounted in
// the namespace of a process that ends with the test, and is reached through that process's root.
func (s *system) putDataOnSmallDisk(size int) {
	const script = `mount -t tmpfs -o size="$1" none "$0" && echo ready && exec cat`
	dir := s.t.TempDir()
	cmd := exec.Command(testenv.Tool(s.t, "unshare"), "--map-root-user", "--mount",
		"sh", "-c", script, dir, strconv.Itoa(size))
	in, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	check(s.t, cmd.Start())
	s.t.Cleanup(func() {
		s.stop()
		in.Close()
		cmd.Wait()
	})
	if line, _ := bufio.NewReader(out).ReadString('\n'); line != "ready\n" {
		testenv.Missing(s.t, "no tmpfs can be mounted here")
	}
	check(s.t, os.Symlink(fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, dir), s.path("data")))
}

func (s *system) freeDisk() int64 {
	free, err := disk.Free(s.path("data"))
	check(s.t, err)
	return free
}
