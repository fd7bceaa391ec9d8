package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
)

// files is a certificate that is read again whenever its files change.
type files struct {
	certFile, keyFile string
	log               *slog.Logger

	mu    sync.Mutex
	stamp string
	cert  *tls.Certificate
}

func (f *files) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A renewal writes two files, and between them they do not match.
	if err := f.reload(); err != nil {
		f.log.Warn("cannot load the changed certificate; keeping the old one", "error", err)
	}
	return f.cert, nil
}

func (f *files) reload() error {
	stamp := stampOf(f.certFile) + stampOf(f.keyFile)
	if stamp == f.stamp {
		return nil
	}
	f.stamp = stamp
	cert, err := tls.LoadX509KeyPair(f.certFile, f.keyFile)
	if err == nil {
		f.cert = &cert
	}
	return err
}

// stampOf changes when a file's content or permissions do.
func stampOf(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(info.ModTime().UnixNano(), info.Size(), info.Mode())
}
