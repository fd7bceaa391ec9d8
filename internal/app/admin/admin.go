// Package admin carries the operator's commands to wherever the store is open.
//
// Only one process can use a data_dir. While a server runs, an [Op] travels
// to it over a Unix socket in data_dir; otherwise it opens the store itself. The
// same function does the work either way.
package admin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/app/stores"
	"cmmail/mta"
	"cmmail/storage"
)

// A System is what commands act on.
type System struct {
	Config *config.Config
	Store  *storage.Store
	MTA    *mta.MTA // nil if no server runs

	input io.Reader // what follows the command in hand
}

// An Op is a command that takes In and yields any number of Out.
type Op[In, Out any] struct {
	name     string
	run      func(sys *System, in In, yield func(Out) error) error
	creates  bool
	migrates bool
}

// creating lets a command run before the server ever has.
func (op Op[In, Out]) creating() Op[In, Out] {
	op.creates = true
	return op
}

// migrating lets a command run on a store that has been moved away.
func (op Op[In, Out]) migrating() Op[In, Out] {
	op.migrates = true
	return op
}

// On the socket, a request is answered by replies, the last of them with Done set.
type (
	request struct {
		Op string          `json:"op"`
		In json.RawMessage `json:"in"`
	}
	reply[Out any] struct {
		Out   Out    `json:"out"`
		Done  bool   `json:"done,omitempty"`
		Error string `json:"error,omitempty"`
	}
)

var handlers = map[string]func(*System, json.RawMessage, *json.Encoder) error{}

func define[In, Out any](name string, run func(*System, In, func(Out) error) error) Op[In, Out] {
	handlers[name] = func(sys *System, raw json.RawMessage, replies *json.Encoder) error {
		var in In
		if err := json.Unmarshal(raw, &in); err != nil {
			return err
		}
		return run(sys, in, func(out Out) error { return replies.Encode(reply[Out]{Out: out}) })
	}
	return Op[In, Out]{name: name, run: run}
}

func yieldAll[T any](items iter.Seq2[T, error], yield func(T) error) error {
	for item, err := range items {
		if err == nil {
			err = yield(item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Do runs the command, and calls each for what it yields.
func (op Op[In, Out]) Do(cfg *config.Config, in In, each func(Out) error) error {
	return op.DoWith(cfg, in, strings.NewReader(""), each)
}

// DoWith is [Op.Do] for a command that reads data too.
func (op Op[In, Out]) DoWith(cfg *config.Config, in In, data io.Reader, each func(Out) error) error {
	// A server that is starting or stopping has the store, and no socket.
	for deadline := time.Now().Add(15 * time.Second); ; {
		conn, err := viaSocket(cfg.DataDir, func(path string) (net.Conn, error) { return net.Dial("unix", path) })
		if err == nil {
			defer conn.Close()
			return op.ask(conn, in, data, each)
		}
		if errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%w: run this as the user who owns %s", err, cfg.DataDir)
		}
		opts, err := stores.Options(cfg)
		if err != nil {
			return err
		}
		opts.Migrating = op.migrates
		opts.Wait, opts.Log = 250*time.Millisecond, slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
		// What another user creates, the server could not open.
		if info, err := os.Stat(cfg.DataDir); op.creates && (err != nil || int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid()) {
			opts.Create = true
		}
		store, err := storage.Open(opts)
		if err == nil {
			err = op.run(&System{Config: cfg, Store: store, input: data}, in, each)
			return errors.Join(err, store.Close())
		}
		if errors.Is(err, storage.ErrNoStore) {
			return fmt.Errorf("%w for %s: see that data_dir is right and mounted, or start the server, which makes one", err, cfg.DataDir)
		}
		if !errors.Is(err, storage.ErrBusy) || time.Now().After(deadline) {
			return err
		}
	}
}

func (op Op[In, Out]) ask(conn net.Conn, in In, data io.Reader, each func(Out) error) error {
	raw, err := json.Marshal(in)
	if err != nil {
		return err
	}
	if err := json.NewEncoder(conn).Encode(request{op.name, raw}); err != nil {
		return err
	}
	// If the server refuses early, this fails, and the reply says why.
	_, _ = io.Copy(conn, data)
	_ = conn.(*net.UnixConn).CloseWrite()
	for replies := json.NewDecoder(conn); ; {
		var r reply[Out]
		switch err := replies.Decode(&r); {
		case err != nil:
			return fmt.Errorf("the server stopped answering: %w", err)
		case r.Error != "":
			return errors.New(r.Error)
		case r.Done:
			return nil
		}
		if err := each(r.Out); err != nil {
			return err
		}
	}
}

const socketName = "admin.sock"

// viaSocket gives use a path to the socket. A socket's path may have only about
// 100 bytes, so a long one goes by way of an open descriptor.
func viaSocket[T any](dataDir string, use func(path string) (T, error)) (none T, err error) {
	if path := filepath.Join(dataDir, socketName); len(path) < 100 {
		return use(path)
	}
	dir, err := os.Open(dataDir)
	if err != nil {
		return none, err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), socketName))
}

// Listen opens the socket. The caller has the store open, so any socket that is
// there already is a dead one.
func Listen(dataDir string) (net.Listener, error) {
	return viaSocket(dataDir, func(path string) (net.Listener, error) {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		if err != nil {
			return nil, err
		}
		l.SetUnlinkOnClose(false) // the path may be gone by then
		return l, os.Chmod(path, 0o600)
	})
}

// Serve answers commands until stop is called. stop returns when none is running.
func Serve(l net.Listener, sys *System, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var sessions sync.WaitGroup
	sessions.Go(func() { accept(ctx, l, &sessions, sys, log) })
	return func() {
		_, _ = l.Close(), os.Remove(filepath.Join(sys.Config.DataDir, socketName)) // the next start replaces a dead socket
		cancel()
		sessions.Wait()
	}
}

func accept(ctx context.Context, l net.Listener, sessions *sync.WaitGroup, sys *System, log *slog.Logger) {
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			log.Error("cannot accept a command", "error", err)
			time.Sleep(time.Second)
			continue
		}
		sessions.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
			answer(conn, sys)
		})
	}
}

func answer(conn net.Conn, sys *System) {
	replies := json.NewEncoder(conn)
	var req request
	// A request is one line.
	input := bufio.NewReader(conn)
	line, err := input.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &req)
	}
	if handler := handlers[req.Op]; handler != nil {
		err = handler(&System{sys.Config, sys.Store, sys.MTA, input}, req.In, replies)
	} else if err == nil {
		err = fmt.Errorf("the running server does not know %q: restart it", req.Op)
	}
	last := reply[any]{Done: true}
	if err != nil {
		last.Error = err.Error()
	}
	_ = replies.Encode(last) // fails only if the client has gone
}
