package certs

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"syscall"
)

// CopyAdvice says what to do about a certificate that the server's user may not read.
const CopyAdvice = "name copies that the server's user can read; for certbot, have a deploy hook run " +
	`"install -g cmmail -m 0640 /etc/letsencrypt/live/NAME/fullchain.pem /etc/letsencrypt/live/NAME/privkey.pem ` +
	`/etc/cmmail"`

// keyPairFiles holds a certificate, and reads it again whenever its files change.
type keyPairFiles struct {
	certFile string
	keyFile  string
	log      *slog.Logger

	mu      sync.Mutex
	version string // of both files, when they were last read
	cert    *tls.Certificate
}

func (f *keyPairFiles) certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A renewal writes the two files in turn. Until it has written both, they do not match.
	if err := f.reloadIfChanged(); err != nil {
		f.log.Warn("cannot load the changed certificate; keeping the old one", "error", err)
	}
	return f.cert, nil
}

// reloadIfChanged tries each version of the files once, so that a bad one is reported only once.
func (f *keyPairFiles) reloadIfChanged() error {
	version := fileVersion(f.certFile) + fileVersion(f.keyFile)
	if version == f.version {
		return nil
	}
	f.version = version

	cert, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: %s", err, CopyAdvice)
	}
	if err != nil {
		return err
	}
	f.cert = &cert
	return nil
}

// fileVersion returns text that changes when a file's content, owner or permissions do.
func fileVersion(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return err.Error()
	}
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprint(info.ModTime().UnixNano(), info.Size(), info.Mode(), stat.Uid, stat.Gid)
}
