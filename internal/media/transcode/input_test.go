package transcode

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"cmmail/internal/testenv"
)

func serve(t *testing.T, file io.ReaderAt, size int64) *input {
	in, err := serveInput(io.NewSectionReader(file, 0, size), mediaDemuxers)
	testenv.Check(t, err)
	t.Cleanup(in.close)
	return in
}

// get returns the body at a URL, as far as it can be read.
func get(t *testing.T, url string) string {
	response, err := http.Get(url)
	testenv.Check(t, err)
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func TestInputIsServedOnlyAtItsURL(t *testing.T) {
	in := serve(t, strings.NewReader("private"), 7)
	if got := get(t, in.url); got != "private" {
		t.Errorf("got %q at the URL", got)
	}
	if got := get(t, fmt.Sprintf("http://127.0.0.1:%d/", in.port)); got == "private" {
		t.Error("the file is served without its secret path")
	}
	if err := in.readError(); err != nil {
		t.Errorf("reading to the end counts as the failure %v", err)
	}
}

type brokenFile struct{}

var errBroken = errors.New("broken")

func (brokenFile) ReadAt([]byte, int64) (int, error) {
	return 0, errBroken
}

func TestInputRemembersAFailedRead(t *testing.T) {
	in := serve(t, brokenFile{}, 7)
	get(t, in.url)
	if err := in.readError(); !errors.Is(err, errBroken) {
		t.Errorf("got %v, want %v", err, errBroken)
	}
}

func TestSocketOwner(t *testing.T) {
	in := serve(t, strings.NewReader(""), 0)
	conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", in.port))
	testenv.Check(t, err)
	defer conn.Close()

	uid, known := socketOwner(conn.LocalAddr().(*net.TCPAddr), conn.RemoteAddr().(*net.TCPAddr))
	if !known {
		t.Skip("this kernel does not tell who owns a socket")
	}
	if uid != os.Geteuid() {
		t.Errorf("got user %d, want %d", uid, os.Geteuid())
	}
}

func TestOtherUsersCannotReadTheInput(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("acting as another user needs root")
	}
	bash := testenv.Tool(t, "bash")
	in := serve(t, strings.NewReader("private"), 7)
	script := fmt.Sprintf(`exec 3<>/dev/tcp/127.0.0.1/%d; printf 'GET %s HTTP/1.0\r\n\r\n' >&3; cat <&3`,
		in.port, in.url)

	const nobody = 65534
	for uid, mayRead := range map[uint32]bool{0: true, nobody: false} {
		cmd := exec.Command(bash, "-c", script)
		cmd.Dir = "/"
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid}}
		if got, _ := cmd.Output(); strings.HasSuffix(string(got), "private") != mayRead {
			t.Errorf("user %d gets %q", uid, got)
		}
	}
}
