package admin

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cmmail/internal/app/config"
	"cmmail/internal/app/stores"
	"cmmail/internal/testenv"
	"cmmail/internal/testenv/testconfig"
	"cmmail/storage"
)

// echo yields its argument and then its data. It fails, before it reads the data, if the argument is "fail".
var echo = define("test echo", func(sys *System, word string, yield func(string) error) error {
	if err := yield(word); err != nil {
		return err
	}
	if word == "fail" {
		return errors.New("it failed")
	}
	data, err := io.ReadAll(sys.input)
	if err != nil {
		return err
	}
	return yield(string(data))
})

func collect[In, Out any](cfg *config.Config, op Op[In, Out], in In, data string) ([]Out, error) {
	var results []Out
	err := op.DoWith(cfg, in, strings.NewReader(data), func(out Out) error {
		results = append(results, out)
		return nil
	})
	return results, err
}

func createStore(t *testing.T, cfg *config.Config) *storage.Store {
	t.Helper()
	opts, err := stores.Options(cfg)
	testenv.Check(t, err)
	opts.Create = true
	store, err := storage.Open(opts)
	testenv.Check(t, err)
	return store
}

// startServer answers commands on a new store until the test ends.
func startServer(t *testing.T, cfg *config.Config) *storage.Store {
	t.Helper()
	store := createStore(t, cfg)
	t.Cleanup(func() { store.Close() })
	l, err := Listen(cfg.DataDir)
	testenv.Check(t, err)
	t.Cleanup(Serve(l, &System{Config: cfg, Store: store}, slog.New(slog.DiscardHandler)))
	return store
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestACommandWorksAlikeWithAndWithoutAServer(t *testing.T) {
	for name, setUp := range map[string]func(*testing.T, *config.Config){
		"no server": func(t *testing.T, cfg *config.Config) {
			createStore(t, cfg).Close()
		},
		"server": func(t *testing.T, cfg *config.Config) {
			startServer(t, cfg)
		},
		"server with a long path": func(t *testing.T, cfg *config.Config) {
			cfg.DataDir += strings.Repeat("x", maxSocketPath)
			cfg.KeyFile = filepath.Join(cfg.DataDir, "server.key")
			startServer(t, cfg)
		},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := testconfig.Load(t)
			setUp(t, cfg)

			got, err := collect(cfg, echo, "two\nlines", "some\ndata")
			if err != nil || !slices.Equal(got, []string{"two\nlines", "some\ndata"}) {
				t.Errorf("got %q, %v", got, err)
			}

			// The data is more than the socket can buffer, and is never read.
			got, err = collect(cfg, echo, "fail", strings.Repeat("x", 4<<20))
			wantError(t, err, "it failed")
			if !slices.Equal(got, []string{"fail"}) {
				t.Errorf("before the failure, got %q", got)
			}

			err = echo.Do(cfg, "word", func(string) error { return io.ErrShortWrite })
			if !errors.Is(err, io.ErrShortWrite) {
				t.Errorf("the caller's error became %v", err)
			}
		})
	}
}

func TestWireFormat(t *testing.T) {
	cfg := testconfig.Load(t)
	startServer(t, cfg)
	const failure = `{"out":null,"done":true,"error":"`
	for sent, want := range map[string]string{
		`{"op":"test echo","in":"a"}` + "\nb": `{"out":"a"}` + "\n" + `{"out":"b"}` + "\n" + `{"out":null,"done":true}`,
		`{"op":"test echo","in":1}` + "\n":    failure + "json: ",
		`{"op":"newer","in":1}` + "\n":        failure + `the running server does not know \"newer\": restart it"}`,
		"not JSON\n":                          failure + "invalid character",
	} {
		conn, err := dial(cfg.DataDir)
		testenv.Check(t, err)
		io.WriteString(conn, sent)
		conn.CloseWrite()
		got, _ := io.ReadAll(conn)
		conn.Close()
		if !strings.HasPrefix(string(got), want) {
			t.Errorf("%q: got %s, want %s", sent, got, want)
		}
	}
}

func TestOnlySomeCommandsCreateAStore(t *testing.T) {
	cfg := testconfig.Load(t)
	if _, err := collect(cfg, echo, "word", ""); !errors.Is(err, storage.ErrNoStore) {
		t.Errorf("got %v", err)
	}
	_, err := collect(cfg, echo.creatingStore(), "word", "")
	testenv.Check(t, err)
}

func TestTheSocketIsPrivateAndGoesWithItsServer(t *testing.T) {
	cfg := &config.Config{DataDir: t.TempDir()}
	path := filepath.Join(cfg.DataDir, socketName)
	testenv.Check(t, os.WriteFile(path, nil, 0o644)) // as if left by a crash
	l, err := Listen(cfg.DataDir)
	testenv.Check(t, err)
	stop := Serve(l, &System{Config: cfg}, slog.New(slog.DiscardHandler))

	info, err := os.Stat(path)
	testenv.Check(t, err)
	if info.Mode() != fs.ModeSocket|0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}

	// A client that sends nothing must not keep the server from stopping.
	idle, err := dial(cfg.DataDir)
	testenv.Check(t, err)
	defer idle.Close()
	stop()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is still there: %v", err)
	}
}
