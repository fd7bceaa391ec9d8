package certs

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
)

const certificateFiles = "tls = {cert_file = 'cert.pem', key_file = 'key.pem'}"

var discard = slog.New(slog.DiscardHandler)

func newPEM(t *testing.T, hostname string) (cert, key []byte) {
	t.Helper()
	pair, err := makeSelfSigned(hostname)
	testenv.Check(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(pair.PrivateKey)
	testenv.Check(t, err)
	cert = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})
	key = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})
	return cert, key
}

// writeFile sets the time of the file too, because the file system's clock is too coarse to tell two writes apart.
func writeFile(t *testing.T, path string, content []byte, year int) {
	t.Helper()
	modified := time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)
	testenv.Check(t, os.WriteFile(path, content, 0o600))
	testenv.Check(t, os.Chtimes(path, modified, modified))
}

func served(t *testing.T, settings *tls.Config) *x509.Certificate {
	t.Helper()
	pair, err := settings.GetCertificate(&tls.ClientHelloInfo{})
	testenv.Check(t, err)
	cert, err := x509.ParseCertificate(pair.Certificate[0])
	testenv.Check(t, err)
	return cert
}

func TestRenewalTakesEffectOnceBothFilesAreWritten(t *testing.T) {
	cfg := testconfig.Load(t, certificateFiles)
	cert, key := newPEM(t, "old.test")
	writeFile(t, cfg.TLS.CertFile, cert, 2020)
	writeFile(t, cfg.TLS.KeyFile, key, 2020)
	var log strings.Builder
	source, err := Load(cfg, slog.New(slog.NewTextHandler(&log, nil)))
	testenv.Check(t, err)
	wantName := func(want string) {
		t.Helper()
		for _, settings := range []*tls.Config{source.ForHTTP(), source.ForSMTP()} {
			if got := served(t, settings).Subject.CommonName; got != want {
				t.Errorf("the certificate is for %s, want %s", got, want)
			}
		}
	}
	wantName("old.test")

	cert, key = newPEM(t, "new.test")
	writeFile(t, cfg.TLS.CertFile, cert, 2021)
	wantName("old.test")
	writeFile(t, cfg.TLS.KeyFile, key, 2021)
	wantName("new.test")

	if warnings := strings.Count(log.String(), "keeping the old one"); warnings != 1 {
		t.Errorf("%d warnings, want 1", warnings)
	}
}

func TestSMTPFallsBackToOneSelfSignedCertificate(t *testing.T) {
	source, err := Load(testconfig.Load(t), discard)
	testenv.Check(t, err)
	first := served(t, source.ForSMTP())
	testenv.Check(t, first.VerifyHostname("mail.sender.test"))

	source.current = func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		return nil, errors.New("not issued yet")
	}
	if !served(t, source.ForSMTP()).Equal(first) {
		t.Error("a second certificate was made")
	}
}

func TestMissingCertificateIsBlamedOnItsSetting(t *testing.T) {
	_, err := Load(testconfig.Load(t, certificateFiles), discard)
	if !strings.Contains(fmt.Sprint(err), "tls.cert_file: open ") {
		t.Errorf("got %v", err)
	}
}

func TestClientTrustsTheCAFile(t *testing.T) {
	settings, err := ClientConfig(&config.Config{})
	if err != nil || settings.RootCAs != nil {
		t.Errorf("without a file: got %v, %v; want the system's roots", settings, err)
	}

	cfg := testconfig.Load(t, "tls.ca_file = 'ca.pem'")
	t.Setenv("SSL_CERT_FILE", os.DevNull) // Reading the system's roots is slow.
	t.Setenv("SSL_CERT_DIR", filepath.Join(t.TempDir(), "none"))
	writeFile(t, cfg.TLS.CAFile, []byte("no certificate"), 2020)
	if _, err := ClientConfig(cfg); err == nil || !strings.Contains(err.Error(), "tls.ca_file: it holds no") {
		t.Errorf("with a bad file: got %v", err)
	}

	text, _ := newPEM(t, "peer.test")
	writeFile(t, cfg.TLS.CAFile, text, 2020)
	settings, err = ClientConfig(cfg)
	testenv.Check(t, err)
	block, _ := pem.Decode(text)
	cert, err := x509.ParseCertificate(block.Bytes)
	testenv.Check(t, err)
	if _, err := cert.Verify(x509.VerifyOptions{Roots: settings.RootCAs}); err != nil {
		t.Errorf("with a good file: %v", err)
	}
}

func TestZapEntriesReachOurLog(t *testing.T) {
	var out strings.Builder
	handler := slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelDebug})
	logger := zap.New(slogCore{log: slog.New(handler)}).With(zap.String("name", "a.test"))
	logger.Debug("detail")
	logger.Warn("late", zap.Int("try", 2))
	logger.DPanic("broken")

	for _, want := range []string{"level=WARN msg=late name=a.test try=2", "level=ERROR msg=broken"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is not in:\n%s", want, &out)
		}
	}
	if strings.Contains(out.String(), "detail") {
		t.Errorf("a debug entry was logged:\n%s", &out)
	}
}
