package integration

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

func TestHelpManualAndCompletionKnowEveryCommand(t *testing.T) {
	t.Parallel()
	documented := readText(t, filepath.Join(testenv.Root(), "docs/commands.md"))
	for _, program := range []string{"cmmta", "cmstore"} {
		run := func(args ...string) string {
			return output(t, exec.Command(filepath.Join(binDir, program), args...))
		}
		version := run("--version")
		if !regexp.MustCompile(`^` + program + ` \d+\.\d+\.\d+`).MatchString(version) {
			t.Errorf("the version is %q", version)
		}

		manual := run("__manual")
		var visit func(words ...string)
		visit = func(words ...string) {
			name := strings.Join(words, " ")
			wantContains(t, run(append(words, "--help")...), strings.TrimSpace("Examples:\n  "+program+" "+name))
			below := strings.Fields(run(slices.Concat([]string{"__complete"}, words, []string{""})...))
			for _, word := range below {
				visit(append(slices.Clone(words), word)...)
			}
			if len(below) == 0 {
				wantContains(t, manual, ".SS \\&"+name)
				wantContains(t, documented, "`"+name)
			}
		}
		visit()
	}

	for words, want := range map[string]string{
		"re":                "revoke reconvert restore",
		"gc --d":            "--dry-run",
		"plan --method m":   "max-min min-startup min-bandwidth",
		"plan --method = t": "total",
		"backup x":          "",
	} {
		got := output(t, exec.Command(filepath.Join(binDir, "cmstore"), strings.Fields("__complete "+words)...))
		if strings.Join(strings.Fields(got), " ") != want {
			t.Errorf("%s completes to %q", words, got)
		}
	}
}
