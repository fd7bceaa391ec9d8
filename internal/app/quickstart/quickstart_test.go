package quickstart

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestInstructionsWorkForAnyFolder(t *testing.T) {
	for name, plain := range map[string]bool{"mail": true, "my mail": false, "it's $HOME, ~": false} {
		dir := filepath.Join(t.TempDir(), name)
		var out strings.Builder
		if err := Run(Options{Domain: "example.org", Dir: dir}, &out); err != nil {
			t.Fatal(err)
		}
		word := regexp.MustCompile(`cmmta doctor --config (.*)`).FindStringSubmatch(out.String())[1]
		if got, err := exec.Command("sh", "-c", "printf %s "+word).Output(); string(got) != filepath.Join(dir, "cmmail.toml") {
			t.Errorf("a shell reads %s as %q (%v)", word, got, err)
		}
		if named := strings.Contains(out.String(), "\ncmmta_sender_logins = regexp:"+dir+"/sender_logins\n"); named != plain {
			t.Errorf("Postfix is given the folder %q: %v", dir, named)
		}
	}
}
