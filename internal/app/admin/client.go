package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"strings"
	"syscall"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/app/stores"
	"cmmail/storage"
)

// A server that is starting or stopping has the store locked, but has no socket. A command then tries
// the socket and the lock in turn. It waits lockWait for the lock each time, and busyTimeout in all.
const (
	lockWait    = 250 * time.Millisecond
	busyTimeout = 15 * time.Second
)

// Do runs the command, and calls each with every result. An error from each ends the command.
func (op Op[In, Out]) Do(cfg *config.Config, in In, each func(Out) error) error {
	return op.DoWith(cfg, in, strings.NewReader(""), each)
}

// DoWith is [Op.Do] for a command that reads data too.
func (op Op[In, Out]) DoWith(cfg *config.Config, in In, data io.Reader, each func(Out) error) error {
	deadline := time.Now().Add(busyTimeout)
	for {
		conn, err := dial(cfg.DataDir)
		if errors.Is(err, fs.ErrPermission) {
			return fmt.Errorf("%w: run this as the user who owns %s", err, cfg.DataDir)
		}
		if serverRuns := err == nil; serverRuns {
			return op.runOnServer(conn, in, data, each)
		}

		store, err := op.openStore(cfg)
		if errors.Is(err, storage.ErrBusy) && time.Now().Before(deadline) {
			continue
		}
		if err != nil {
			return err
		}
		err = op.run(&System{Config: cfg, Store: store, ctx: context.Background(), input: data}, in, each)
		return errors.Join(err, store.Close())
	}
}

func dial(dataDir string) (*net.UnixConn, error) {
	path, release, err := socketPath(dataDir)
	if err != nil {
		return nil, err
	}
	defer release()
	return net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: path})
}

// runOnServer sends the command over conn, and closes that when the last reply has come.
func (op Op[In, Out]) runOnServer(conn *net.UnixConn, in In, data io.Reader, each func(Out) error) error {
	defer conn.Close()
	encoded, err := json.Marshal(in)
	if err != nil {
		return err
	}
	if err := json.NewEncoder(conn).Encode(request{Op: op.name, In: encoded}); err != nil {
		return err
	}
	// These fail if the server refuses the command before it has read the data. Its reply says why.
	_, _ = io.Copy(conn, data)
	_ = conn.CloseWrite()

	replies := json.NewDecoder(conn)
	for {
		var r reply[Out]
		if err := replies.Decode(&r); err != nil {
			return fmt.Errorf("the server stopped answering: %w", err)
		}
		if r.Error != "" {
			return errors.New(r.Error)
		}
		if r.Done {
			return nil
		}
		if err := each(r.Out); err != nil {
			return err
		}
	}
}

// openStore opens the store in this process.
func (op Op[In, Out]) openStore(cfg *config.Config) (*storage.Store, error) {
	opts, err := stores.Options(cfg)
	if err != nil {
		return nil, err
	}
	// The server could not open a store that another user had created in its folder.
	opts.Create = op.createsStore && !belongsToAnotherUser(cfg.DataDir)
	opts.Migrating = op.allowsMovedStore
	opts.Wait = lockWait
	opts.Log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))

	store, err := storage.Open(opts)
	if errors.Is(err, storage.ErrNoStore) {
		return nil, fmt.Errorf(
			"%w for %s: see that data_dir is right and mounted, or start the server, which makes one", err, cfg.DataDir)
	}
	return store, err
}

func belongsToAnotherUser(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	return int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid()
}
