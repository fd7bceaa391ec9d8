package transcode

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/media/sandbox"
)

// demuxers are the containers that package sniff lets in. None of them names other
// files or URLs, as playlists and concat scripts do.
const demuxers = "mov,matroska,ogg,wav,avi,aiff,caf,flac,amr,asf,mpeg,mpegts,mp3,aac"

const (
	maxPixels = 8192 * 4352
	maxMemory = 8 << 30
)

// A refusal is a reason why a file cannot be converted, in words for the viewer.
// Any other error may pass, and the work is tried again.
type refusal struct {
	reason string
	detail string // for the log
}

func (r *refusal) Error() string { return r.reason + " " + r.detail }

const (
	damaged   = "It is damaged, or in a format that the server cannot read."
	tooCostly = "It takes too much work to convert, for a file of its size."
)

// An input gives ffmpeg one file, decrypted on demand, at a secret loopback URL.
// A pipe would not do, because phones put a file's index at its end.
type input struct {
	url     string
	formats string // the demuxers that may read it
	port    uint16
	size    int64
	server  *http.Server

	mu  sync.Mutex
	err error // of reading the file, which ffmpeg would take for its end
}

func serveInput(file *io.SectionReader, formats string) (*input, error) {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	path := "/" + rand.Text()
	in := &input{url: "http://" + l.Addr().String() + path, port: l.Addr().(*net.TCPAddr).AddrPort().Port(), size: file.Size(), formats: formats}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(watched{file, in}, 0, in.size))
	})
	in.server = &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	go func() { _ = in.server.Serve(ownOnly{l}) }() // until close
	return in, nil
}

func (in *input) close() { _ = in.server.Close() }

type watched struct {
	io.ReaderAt
	in *input
}

func (w watched) ReadAt(p []byte, off int64) (int, error) {
	n, err := w.ReaderAt.ReadAt(p, off)
	if err != nil && !errors.Is(err, io.EOF) {
		w.in.mu.Lock()
		defer w.in.mu.Unlock()
		w.in.err = err
	}
	return n, err
}

func (in *input) readError() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.err
}

// An output is one thing that ffmpeg writes, and who reads it.
type output struct {
	args []string
	read func(io.Reader) error
}

// run runs ffmpeg or ffprobe on the input. Each output gets a pipe, so that nothing
// touches the disk. ffprobe takes one, which is its standard output.
func (in *input) run(ctx context.Context, program string, args []string, outputs ...output) error {
	group, ctx := errgroup.WithContext(ctx)
	cmd := exec.CommandContext(ctx, program, "-hide_banner", "-loglevel", "error",
		"-protocol_whitelist", "http,tcp", "-format_whitelist", in.formats, "-max_pixels", strconv.Itoa(maxPixels), "-i", in.url)
	cmd.Args = append(cmd.Args, args...)
	complaints := &tail{}
	cmd.Stderr = complaints

	var pipes []*os.File
	closePipes := func() {
		for _, w := range pipes {
			_ = w.Close()
		}
	}
	for _, out := range outputs {
		r, w, err := os.Pipe()
		if err != nil {
			closePipes()
			return errors.Join(err, group.Wait())
		}
		pipes = append(pipes, w)
		if cmd.Args = append(cmd.Args, out.args...); program == "ffprobe" {
			cmd.Stdout = w
		} else {
			cmd.Args, cmd.ExtraFiles = append(cmd.Args, fmt.Sprint("pipe:", 2+len(pipes))), pipes
		}
		group.Go(func() error {
			defer r.Close()
			if err := out.read(r); err != nil {
				return err
			}
			_, err := io.Copy(io.Discard, r)
			return err
		})
	}
	// A small file can decode to a vast one, so its size sets the limit on work.
	limits := sandbox.Limits{Port: in.port, Memory: maxMemory, CPU: 5*time.Minute + time.Duration(in.size/10_000)*time.Second}
	runErr := sandbox.Run(cmd, limits, closePipes)
	cancelled := context.Cause(ctx)
	readErr := group.Wait()

	exit, exited := errors.AsType[*exec.ExitError](runErr)
	switch {
	case in.readError() != nil:
		return in.readError()
	case exited && exit.UserTime()+exit.SystemTime() >= limits.CPU-time.Second:
		return &refusal{tooCostly, "(the limit on CPU time)"}
	case exited && exit.Exited() && exit.ExitCode() != 127 && exit.ExitCode() != 255: // not the loader's, nor after a signal
		return &refusal{damaged, complaints.without(in.url)}
	case cancelled != nil:
		return cancelled
	case exited && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGSEGV:
		return &refusal{damaged, "(ffmpeg crashed)"}
	case runErr != nil:
		return fmt.Errorf("%s: %w %s", program, runErr, complaints.without(in.url))
	}
	return readErr
}

// A tail keeps the end of what is written to it.
type tail struct{ text []byte }

func (t *tail) Write(p []byte) (int, error) {
	t.text = append(t.text, p...)
	t.text = t.text[max(0, len(t.text)-600):]
	return len(p), nil
}

func (t *tail) without(secret string) string {
	return string(bytes.TrimSpace(bytes.ReplaceAll(t.text, []byte(secret), []byte("the file"))))
}

// collect returns a reader of outputs that keeps up to limit bytes in dst.
func collect(dst *[]byte, limit int64) func(io.Reader) error {
	return func(r io.Reader) (err error) {
		*dst, err = io.ReadAll(io.LimitReader(r, limit))
		return err
	}
}

// Try runs ffprobe and ffmpeg as a job would, and returns what stops them.
func Try(ctx context.Context) error {
	for _, command := range [][]string{
		{"ffprobe", "-version"},
		{"ffmpeg", "-v", "error", "-filter_complex", "color=d=0.1,zscale;sine=d=0.1", "-c:v", "libx264", "-c:a", "aac", "-f", "null", "-"},
	} {
		cmd, complaints := exec.CommandContext(ctx, command[0], command[1:]...), &tail{}
		cmd.Stderr = complaints
		if err := sandbox.Run(cmd, sandbox.Limits{CPU: time.Minute, Memory: maxMemory}, func() {}); err != nil {
			return fmt.Errorf("%w: %s", err, bytes.TrimSpace(complaints.text))
		}
	}
	return nil
}
