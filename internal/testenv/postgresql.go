package testenv

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// PostgreSQL starts a new database cluster, with settings like "fsync=off".
func PostgreSQL(t testing.TB, settings ...string) *Service {
	t.Helper()
	bin := filepath.Dir(newestTool(t, "/usr/lib/postgresql/*/bin/initdb"))
	s := newService(t)
	owner := unprivilegedOwner(t, s.Dir)
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name), append(args, "-D", "data")...)
		cmd.Dir = s.Dir
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: owner}
		return cmd
	}

	Check(t, os.WriteFile(filepath.Join(s.Dir, "password"), []byte(Password), 0o644))
	initdb := command("initdb", "--no-sync", "--no-locale", "-E", "UTF8",
		"-U", "cmmail", "-A", "scram-sha-256", "--pwfile", "password")
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}

	host, port, _ := net.SplitHostPort(s.Address)
	args := []string{"-h", host, "-p", port, "-k", ""}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	s.command = func() *exec.Cmd { return command("postgres", args...) }
	s.isReady = func() bool { return SQL(s.databaseURL("postgres"), "SELECT 1") == nil }
	s.crashSignal = syscall.SIGQUIT
	s.Start(t)
	return s
}

// unprivilegedOwner returns the user to run PostgreSQL as, which refuses to run as root. For root,
// that is nobody, who is given dir. For any other user it is nil, which means that user.
func unprivilegedOwner(t testing.TB, dir string) *syscall.Credential {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	Check(t, err)
	id, err := strconv.Atoi(nobody.Uid)
	Check(t, err)
	Check(t, os.Chown(dir, id, id))
	return &syscall.Credential{Uid: uint32(id), Gid: uint32(id)}
}

func (s *Service) databaseURL(database string) string {
	return "postgres://cmmail@" + s.Address + "/" + database
}

// NewDatabase returns the URL of an empty database. Its password is [Password].
func (s *Service) NewDatabase(t testing.TB) string {
	t.Helper()
	name := fmt.Sprint("store", s.stores.Add(1))
	Check(t, SQL(s.databaseURL("postgres"), "CREATE DATABASE "+name))
	return s.databaseURL(name)
}

// SQL runs a statement on a connection of its own, and scans the row that it gives into results.
func SQL(url, sql string, results ...any) error {
	ctx := context.Background()
	cfg, err := pgx.ParseConfig(url)
	if err != nil {
		return err
	}
	cfg.Password = Password
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)

	if results != nil {
		return conn.QueryRow(ctx, sql).Scan(results...)
	}
	_, err = conn.Exec(ctx, sql)
	return err
}
