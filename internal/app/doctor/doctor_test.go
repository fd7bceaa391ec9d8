package doctor

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/internal/text/units"
)

// wantFindings expects one finding for each text. It looks for the text in "level: text -> fix".
func wantFindings(t *testing.T, findings []finding, want ...string) {
	t.Helper()
	if len(findings) != len(want) {
		t.Fatalf("got %q, want %q", findings, want)
	}
	for i, f := range findings {
		if got := fmt.Sprintf("%s: %s -> %s", f.level, f.text, f.fix); !strings.Contains(got, want[i]) {
			t.Errorf("got %q, want %q", got, want[i])
		}
	}
}

func TestOnlyFailuresFailTheReport(t *testing.T) {
	findings := []finding{pass("fine"), note("odd").withFix("Look.")}
	testenv.Check(t, report(io.Discard, findings))

	var out strings.Builder
	err := report(&out, append(findings, fail("broken")))
	if fmt.Sprint(err) != "faults to mend: 1" {
		t.Errorf("got %v", err)
	}
	if want := "ok    fine\nnote  odd\n      -> Look.\nFAIL  broken\n"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestJudgeGreeting(t *testing.T) {
	cfg := testconfig.Load(t)
	for greeting, want := range map[string]string{
		"220 mail.sender.test ESMTP Service Ready":               "ok: the filter port 127.0.0.1:10025 answers ->",
		"554 You are not in the networks that may use this port": "answers, though not to this machine",
		"220 mail.sender.test ESMTP Postfix":                     "FAIL: another program has the filter port",
	} {
		wantFindings(t, []finding{judgeGreeting(cfg, cfg.SMTP.Listen[0], greeting)}, want)
	}
}

func TestPublicURLMustLeadToTheHealthCheck(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/media/cm/healthz" {
			io.WriteString(w, "ok\n")
			return
		}
		io.WriteString(w, "Welcome to another site")
	}))
	defer server.Close()

	cfg := testconfig.Load(t)
	for path, want := range map[string]string{
		"/media": "note: public_url works, but without HTTPS",
		"/other": "forward /other/cm/ to 127.0.0.1:8080",
	} {
		testenv.Check(t, cfg.PublicURL.UnmarshalText([]byte(server.URL+path)))
		wantFindings(t, checkPublicURL(t.Context(), cfg), want)
	}
}

func TestACertificateNearItsEndGetsANote(t *testing.T) {
	for left, want := range map[time.Duration]string{6 * units.Day: "Renew it.", 8 * units.Day: "ok: "} {
		state := &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{NotAfter: time.Now().Add(left)}}}
		wantFindings(t, []finding{judgeTLS(state)}, want)
	}
}

func TestPublishesKey(t *testing.T) {
	for record, want := range map[string]bool{
		"v=DKIM1; k=rsa; p=QUJD": true,
		"p = QU JD ; v=DKIM1":    true,
		"v=DKIM1; p=QUJDRA==":    false,
		"v=DKIM1; p=":            false,
	} {
		if got := publishesKey([]string{"unrelated", record}, "QUJD"); got != want {
			t.Errorf("%q: got %v", record, got)
		}
	}
}

// No key is configured, so nothing is looked up.
func TestDKIMIsNeededOnlyForMailThatSkipsTheRelay(t *testing.T) {
	cfg := testconfig.Load(t, "delivery.relay = '127.0.0.1:10026'")
	wantFindings(t, checkDKIM(t.Context(), cfg))

	cfg.Delivery.Negotiate = true
	wantFindings(t, checkDKIM(t.Context(), cfg), "note: sender.test has no DKIM key")
}

func TestDiskIsCheckedBeforeDataDirExists(t *testing.T) {
	cfg := testconfig.Load(t, "smtp.max_size = '1KB'")
	wantFindings(t, checkDisk(t.Context(), cfg), "ok: the disk of "+filepath.Dir(cfg.DataDir)+" has")

	cfg.SMTP.MaxSize = 1 << 61
	wantFindings(t, checkDisk(t.Context(), cfg), "Make room")
}
