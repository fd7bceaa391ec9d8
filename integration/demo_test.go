package integration

import (
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"cmmail/internal/testenv"
)

func TestDemo(t *testing.T) {
	t.Parallel()
	tmp := t.TempDir()
	out, err := os.Create(filepath.Join(t.TempDir(), "out"))
	check(t, err)
	cmd := exec.Command(filepath.Join(serverBinDir, "cmmta"), "demo")
	cmd.Env = append(os.Environ(), "TMPDIR="+tmp)
	cmd.Stdout = out
	cmd.Stderr = os.Stderr
	check(t, cmd.Start())
	defer cmd.Process.Kill()
	waitFor(t, "the greeting", func() bool { return strings.Contains(readText(t, out.Name()), "Ctrl-C") })
	printed := regexp.MustCompile(`\S*127\.0\.0\.1\S+`).FindAllString(readText(t, out.Name()), -1)
	inbox := printed[0]
	link := printed[1]
	smtp := printed[2]

	wantFile(t, link, testenv.Read(t, sampleVideo()))
	wantContains(t, get(t, inbox).body, link)
	waitFor(t, "Alice's receipt", func() bool {
		return strings.Contains(get(t, inbox+"?mail=2").body, "/outbox/enter/")
	})
	wantContains(t, sendMail(t, smtp, "me@my-own-account.test", mailWith(clip), "friend@elsewhere.test"), "250 ")

	waitFor(t, "the new mail", func() bool { return strings.Count(get(t, inbox).body, ">To ") > 3 })
	wantContains(t, get(t, inbox+"?mail=3").body, "Available until")
	b := newBrowser(t)
	b.open(inbox)
	b.photograph("mail")

	if signal.Ignored(syscall.SIGHUP) { // under nohup
		cmd.Process.Signal(syscall.SIGINT)
	}
	cmd.Process.Signal(syscall.SIGHUP) // as when the terminal is closed
	check(t, cmd.Wait())
	if left, _ := os.ReadDir(tmp); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}
