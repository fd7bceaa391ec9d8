package doctor

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/testenv"
)

func TestRootLearnsWhatTheServersUserCannotRead(t *testing.T) {
	if os.Geteuid() != 0 {
		testenv.Missing(t, "only root can act as another user")
	}
	const nobody = 65534
	dir := t.TempDir()
	testenv.Check(t, os.Chmod(filepath.Dir(dir), 0o755))
	testenv.Check(t, os.Chmod(dir, 0o755))
	testenv.Check(t, os.Chown(dir, nobody, nobody))

	// As with certbot, a link leads to a file that all may read, in a folder that only root may enter.
	archive := filepath.Join(dir, "archive")
	testenv.Check(t, os.Mkdir(archive, 0o700))
	testenv.Check(t, os.WriteFile(filepath.Join(archive, "cert.pem"), nil, 0o644))
	cfg := &config.Config{DataDir: dir}
	cfg.TLS.CertFile = filepath.Join(dir, "cert.pem")
	testenv.Check(t, os.Symlink("archive/cert.pem", cfg.TLS.CertFile))
	cfg.DKIM = []config.DKIM{{KeyFile: filepath.Join(dir, "dkim.key")}}
	testenv.Check(t, os.WriteFile(cfg.DKIM[0].KeyFile, nil, 0o640))

	got := checkFiles(t.Context(), cfg)
	if len(got) != 2 || got[0].level != levelFailure || !strings.Contains(got[0].fix, "deploy hook") ||
		!strings.HasPrefix(got[1].text, "dkim.key_file: nobody") {
		t.Errorf("got %+v", got)
	}

	testenv.Check(t, os.Chmod(archive, 0o755))
	testenv.Check(t, os.Chown(cfg.DKIM[0].KeyFile, 0, nobody))
	got = checkFiles(t.Context(), cfg)
	if len(got) != 1 || got[0].level != levelOK {
		t.Errorf("once they may be read, got %+v", got)
	}
}
