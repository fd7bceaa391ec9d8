package doctor

import (
	"fmt"
	"strings"
	"testing"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

func TestClamdIsJudgedByWhatItDoes(t *testing.T) {
	daemon := testenv.StartClamd(t)
	cfg := testconfig.Load(t, fmt.Sprintf("scan.clamd = %q", daemon.Socket))
	want := func(levels, text string) {
		t.Helper()
		findings := checkClamd(t.Context(), cfg)
		var got []string
		for _, f := range findings {
			got = append(got, string(f.level))
		}
		if strings.Join(got, " ") != levels || !strings.Contains(fmt.Sprint(findings), text) {
			t.Errorf("want %s with %q, got %v", levels, text, findings)
		}
	}

	debian := []string{"StreamMaxLength 25M", "MaxFileSize 25M", "MaxScanSize 100M"}
	daemon.Restart(debian...)
	want("ok note note", "AlertExceedsMax yes")
	daemon.Restart("ScanArchive no")
	want("FAIL", "ScanArchive yes")
	daemon.Restart(append(debian, "AlertExceedsMax yes")...)
	want("ok note", "26 MB")

	manual := string(testenv.Read(t, testenv.Root()+"/docs/scanning.md"))
	_, advised, _ := strings.Cut(manual, "```text\n")
	advised, _, _ = strings.Cut(advised, "```")
	daemon.Restart(advised)
	want("ok", "2.1 GB")

	daemon.Stop()
	want("FAIL", "start clamd")
}
