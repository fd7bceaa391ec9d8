package testenv

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// A Service is a server on loopback that a test can stop and start. Call Close when done.
type Service struct {
	Address, Dir string

	command func() *exec.Cmd
	answers func() bool
	crash   syscall.Signal
	cmd     *exec.Cmd
	names   atomic.Int32
}

func newService(t testing.TB) *Service {
	dir, err := os.MkdirTemp("", "cmmail-service-")
	must(t, err)
	return &Service{Address: FreeAddress(), Dir: dir}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Start returns when the service answers.
func (s *Service) Start(t testing.TB) {
	t.Helper()
	log, err := os.OpenFile(filepath.Join(s.Dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(t, err)
	defer log.Close()
	s.cmd = s.command()
	s.cmd.Dir, s.cmd.Stdout, s.cmd.Stderr, s.cmd.SysProcAttr.Pdeathsig = s.Dir, log, log, s.crash
	must(t, s.cmd.Start())
	for deadline := time.Now().Add(time.Minute); !s.answers(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%s did not start:\n%s", s.cmd.Path, Read(t, log.Name()))
		}
	}
}

// Crash ends the service without letting it finish anything.
func (s *Service) Crash() {
	if s.cmd != nil {
		_, _ = s.cmd.Process.Signal(s.crash), s.cmd.Wait() // it is meant to fail
		s.cmd = nil
	}
}

// Close ends the service, and deletes its data.
func (s *Service) Close() {
	if s != nil {
		s.Crash()
		_ = os.RemoveAll(s.Dir)
	}
}

// The secrets of the services.
const (
	Password  = "p4ss/w0rd"
	AccessKey = "cmmail"
	SecretKey = "s3cret-for-tests"
)

// PostgreSQL starts a new cluster, with settings like "fsync=off".
func PostgreSQL(t testing.TB, settings ...string) *Service {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if found == nil {
		found = []string{Tool(t, "initdb")}
	}
	s, bin := newService(t), filepath.Dir(found[len(found)-1])
	var as *syscall.Credential
	if os.Geteuid() == 0 { // which it refuses to run as
		nobody, err := user.Lookup("nobody")
		must(t, err)
		id, _ := strconv.Atoi(nobody.Uid)
		as = &syscall.Credential{Uid: uint32(id), Gid: uint32(id)}
		must(t, os.Chown(s.Dir, id, id))
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name), append(args, "-D", "data")...)
		cmd.Dir, cmd.SysProcAttr = s.Dir, &syscall.SysProcAttr{Credential: as}
		return cmd
	}
	must(t, os.WriteFile(filepath.Join(s.Dir, "password"), []byte(Password), 0o644))
	if out, err := command("initdb", "--no-sync", "--no-locale", "-E", "UTF8", "-U", "cmmail", "-A", "scram-sha-256", "--pwfile", "password").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	host, port, _ := net.SplitHostPort(s.Address)
	args := []string{"-h", host, "-p", port, "-k", ""}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	s.command, s.crash = func() *exec.Cmd { return command("postgres", args...) }, syscall.SIGQUIT
	s.answers = func() bool { return SQL(s.url("postgres"), "SELECT 1") == nil }
	s.Start(t)
	return s
}

func (s *Service) url(database string) string {
	return "postgres://cmmail@" + s.Address + "/" + database
}

// SQL runs a statement, and scans the row that it gives into results.
func SQL(url, sql string, results ...any) error {
	cfg, err := pgx.ParseConfig(url)
	if err != nil {
		return err
	}
	cfg.Password = Password
	conn, err := pgx.ConnectConfig(context.Background(), cfg)
	if err != nil {
		return err
	}
	defer conn.Close(context.Background())
	if results != nil {
		return conn.QueryRow(context.Background(), sql).Scan(results...)
	}
	_, err = conn.Exec(context.Background(), sql)
	return err
}

// NewDatabase returns the URL of an empty database. Its password is [Password].
func (s *Service) NewDatabase(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("store", s.names.Add(1))
	must(t, SQL(s.url("postgres"), "CREATE DATABASE "+name))
	return s.url(name)
}

// S3 starts versitygw, with one empty bucket, whose objects are the files under [Service.Objects].
func S3(t testing.TB) *Service {
	t.Helper()
	built, _ := filepath.Glob(filepath.Join(Root(), "bin/tools/*/versitygw")) // by make test
	if built == nil {
		built = []string{Tool(t, "versitygw")}
	}
	s := newService(t)
	must(t, os.MkdirAll(s.Objects(), 0o700))
	must(t, os.Mkdir(filepath.Join(s.Dir, "sidecar"), 0o700))
	s.crash, s.command = syscall.SIGKILL, func() *exec.Cmd {
		cmd := exec.Command(built[len(built)-1], "--port", s.Address, "--keep-alive", "--access", AccessKey, "--secret", SecretKey,
			"posix", "--sidecar", filepath.Join(s.Dir, "sidecar"), filepath.Dir(s.Objects()))
		cmd.SysProcAttr = &syscall.SysProcAttr{}
		return cmd
	}
	s.answers = func() bool {
		conn, err := net.Dial("tcp", s.Address)
		return err == nil && conn.Close() == nil
	}
	s.Start(t)
	return s
}

// Objects is the folder of the bucket.
func (s *Service) Objects() string { return filepath.Join(s.Dir, "buckets", "media") }

// Endpoint is the S3 server's URL.
func (s *Service) Endpoint() url.URL { return url.URL{Scheme: "http", Host: s.Address} }

// NewPrefix returns the URL of an empty part of the bucket.
func (s *Service) NewPrefix() string { return fmt.Sprint("s3://media/store", s.names.Add(1)) }
