package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"cmmail/internal/testenv"
)

// startClamd starts a clamd that reports what it skips, and returns it with the setting that has a system use it.
// It finds testenv.VirusName in what testenv.Infected returns. settings are more lines of clamd.conf.
func startClamd(t testing.TB, settings ...string) (daemon *testenv.Clamd, setting string) {
	daemon = testenv.StartClamd(t, append(settings, "AlertExceedsMax yes")...)
	return daemon, fmt.Sprintf("scan.clamd = %q", daemon.Socket)
}

// uploadTo uploads a file below a link, a board or the outbox's API, and returns the upload's id.
func uploadTo(t testing.TB, base string, content []byte, header ...string) string {
	t.Helper()
	id := beginUpload(t, base, len(content), header...)
	request(t, httpClient, http.MethodPatch, base+"/uploads/"+id, string(content),
		append([]string{"Upload-Offset", "0"}, header...)...)
	return id
}

// apiHeader returns the header with which an owner's program uses the API.
func (s *system) apiHeader(owner string) []string {
	return []string{"Authorization", "Bearer " + strings.TrimSpace(s.cmstore("token", owner))}
}

func wantAnswer(t testing.TB, got response, status int, text string) {
	t.Helper()
	if got.status != status || !strings.Contains(got.body, text) {
		t.Errorf("got %d %s, want %d with %q", got.status, got.body, status, text)
	}
}
