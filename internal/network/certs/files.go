package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"sync"
)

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
	if err != nil {
		return err
	}
	f.cert = &cert
	return nil
}

// fileVersion returns text that changes when a file's content or permissions do.
func fileVersion(path string) string {
	info, err := os.Stat(path)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(info.ModTime().UnixNano(), info.Size(), info.Mode())
}
