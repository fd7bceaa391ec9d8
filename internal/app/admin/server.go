package admin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"
)

// Listen opens the socket, for the current user only. The caller must have the store open.
// Then no other server runs, and a socket that is there already can be replaced.
func Listen(dataDir string) (net.Listener, error) {
	path, release, err := socketPath(dataDir)
	if err != nil {
		return nil, err
	}
	defer release()

	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false) // The path is not valid after release.
	if err := os.Chmod(path, 0o600); err != nil {
		_ = l.Close()
		return nil, err
	}
	return l, nil
}

// Serve answers commands in the background. stop closes the socket and its connections,
// and returns when no command is running.
func Serve(l net.Listener, sys *System, log *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{sys: sys, log: log}
	s.running.Go(func() { s.accept(ctx, l) })
	return func() {
		// If either fails, the next start replaces the socket.
		_ = l.Close()
		_ = os.Remove(filepath.Join(sys.Config.DataDir, socketName))
		cancel()
		s.running.Wait()
	}
}

type server struct {
	sys     *System
	log     *slog.Logger
	running sync.WaitGroup
}

func (s *server) accept(ctx context.Context, l net.Listener) {
	for {
		conn, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.log.Error("cannot accept a command", "error", err)
			time.Sleep(time.Second)
			continue
		}
		s.running.Go(func() { s.serveConn(ctx, conn) })
	}
}

func (s *server) serveConn(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	stopWatching := context.AfterFunc(ctx, func() { _ = conn.Close() })
	defer stopWatching()

	replies := json.NewEncoder(conn)
	last := reply[any]{Done: true}
	if err := s.runCommand(ctx, bufio.NewReader(conn), replies); err != nil {
		last.Error = err.Error()
	}
	_ = replies.Encode(last) // This fails only if the client has gone.
}

func (s *server) runCommand(ctx context.Context, input *bufio.Reader, replies *json.Encoder) error {
	line, err := input.ReadBytes('\n')
	if err != nil {
		return err
	}
	var req request
	if err := json.Unmarshal(line, &req); err != nil {
		return err
	}
	handle, known := handlers[req.Op]
	if !known {
		return fmt.Errorf("the running server does not know %q: restart it", req.Op)
	}

	sys := *s.sys
	sys.ctx = ctx
	sys.input = input
	return handle(&sys, req.In, replies)
}

// handle is the Op's [handler].
func (op Op[In, Out]) handle(sys *System, encoded json.RawMessage, replies *json.Encoder) error {
	var in In
	if err := json.Unmarshal(encoded, &in); err != nil {
		return err
	}
	return op.run(sys, in, func(out Out) error {
		return replies.Encode(reply[Out]{Out: out})
	})
}
