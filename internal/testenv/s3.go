package testenv

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// S3 starts versitygw with one empty bucket, whose objects are the files under [Service.Objects].
func S3(t testing.TB) *Service {
	t.Helper()
	return startS3(t, false)
}

// VersionedS3 is like [S3], but the bucket has versioning turned on.
func VersionedS3(t testing.TB) *Service {
	t.Helper()
	s := startS3(t, true)
	Check(t, s.Client(t).EnableVersioning(t.Context(), "media"))
	return s
}

func startS3(t testing.TB, versioned bool) *Service {
	t.Helper()
	program := newestTool(t, filepath.Join(Root(), "bin/tools/*/versitygw")) // where make test installs it
	s := newService(t)
	sidecar := filepath.Join(s.Dir, "sidecar") // for the objects' metadata
	Check(t, os.MkdirAll(s.Objects(), 0o700))
	Check(t, os.Mkdir(sidecar, 0o700))

	s.SecretKey = SecretKey
	args := []string{"--port", s.Address, "--keep-alive", "--access", AccessKey, "posix", "--sidecar", sidecar}
	if versioned {
		versions := filepath.Join(s.Dir, "versions")
		Check(t, os.Mkdir(versions, 0o700))
		args = append(args, "--versioning-dir", versions)
	}
	args = append(args, filepath.Dir(s.Objects()))

	s.command = func() *exec.Cmd {
		cmd := exec.Command(program, slices.Concat([]string{"--secret", s.SecretKey}, args)...)
		cmd.SysProcAttr = &syscall.SysProcAttr{}
		return cmd
	}
	s.isReady = func() bool { return isListening(s.Address) }
	s.crashSignal = syscall.SIGKILL
	s.Start(t)
	return s
}

// Objects returns the folder of the bucket.
func (s *Service) Objects() string {
	return filepath.Join(s.Dir, "buckets", "media")
}

// Endpoint returns the S3 server's URL.
func (s *Service) Endpoint() url.URL {
	return url.URL{Scheme: "http", Host: s.Address}
}

// NewPrefix returns the URL of an empty part of the bucket.
func (s *Service) NewPrefix() string {
	return fmt.Sprint("s3://media/store", s.stores.Add(1))
}

// Client returns a client of the S3 server that may do everything.
func (s *Service) Client(t testing.TB) *minio.Client {
	client, err := minio.New(s.Address, &minio.Options{Creds: credentials.NewStaticV4(AccessKey, s.SecretKey, "")})
	Check(t, err)
	return client
}

// Versions returns the key of each version and delete marker in the bucket that starts with prefix.
func (s *Service) Versions(t testing.TB, prefix string) (keys []string) {
	opts := minio.ListObjectsOptions{Prefix: prefix, Recursive: true, WithVersions: true}
	for version := range s.Client(t).ListObjectsIter(t.Context(), "media", opts) {
		Check(t, version.Err)
		keys = append(keys, version.Key)
	}
	return keys
}

// Gateway returns the URL of a proxy for the S3 server. It answers a request with an error if refuse
// returns the code of one, such as AccessDenied.
func (s *Service) Gateway(t testing.TB, refuse func(*http.Request) string) url.URL {
	proxy := httputil.NewSingleHostReverseProxy(new(s.Endpoint()))
	gateway := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		code := refuse(r)
		if code == "" {
			proxy.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusForbidden)
		fmt.Fprintf(w, "<Error><Code>%s</Code><Message>%s</Message></Error>", code, code)
	}))
	t.Cleanup(gateway.Close)
	return url.URL{Scheme: "http", Host: gateway.Listener.Addr().String()}
}
