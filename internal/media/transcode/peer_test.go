package transcode

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
)

func TestOtherUsersCannotReadTheInput(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("acting as another user needs root")
	}
	in, err := serveInput(io.NewSectionReader(strings.NewReader("private"), 0, 7), demuxers)
	if err != nil {
		t.Fatal(err)
	}
	defer in.close()
	for uid, reads := range map[uint32]bool{0: true, 65534: false} {
		cmd := exec.Command("bash", "-c", fmt.Sprintf(`exec 3<>/dev/tcp/127.0.0.1/%d; printf 'GET %s HTTP/1.0\r\n\r\n' >&3; cat <&3`, in.port, in.url))
		cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid}}
		if got, _ := cmd.Output(); strings.HasSuffix(string(got), "private") != reads {
			t.Errorf("user %d gets %q", uid, got)
		}
	}
}
