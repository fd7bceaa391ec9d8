package transcode

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"cmmail/internal/media/sandbox"
)

const (
	maxPixels = 8192 * 4352 // in one frame
	maxMemory = 8 << 30     // in bytes, for one process
)

// These exit codes do not mean that the input is at fault.
const (
	exitLoaderFailed = 127 // A shared library is missing.
	exitInterrupted  = 255 // ffmpeg caught a signal.
)

// An output is one output file of ffmpeg. Its content goes through a pipe, so that it never touches the disk.
type output struct {
	args []string              // the options before the file's name
	read func(io.Reader) error // It need not read to the end.
}

// consume reads the output from its pipe, and closes that.
func (o output) consume(pipe *os.File) error {
	defer pipe.Close()
	if err := o.read(pipe); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, pipe)
	return err
}

// readInto returns a read function for an output, which keeps up to limit bytes in dst.
func readInto(dst *[]byte, limit int64) func(io.Reader) error {
	return func(r io.Reader) error {
		var err error
		*dst, err = io.ReadAll(io.LimitReader(r, limit))
		return err
	}
}

// cpuLimit returns the CPU time that one run may take. A small file can decode to a vast one, so the limit depends
// on the size of the file and not on what the file claims to hold.
func cpuLimit(fileSize int64) time.Duration {
	const bytesPerSecond = 10_000
	return 5*time.Minute + time.Duration(fileSize/bytesPerSecond)*time.Second
}

// run runs ffmpeg or ffprobe on the input, in the sandbox. ffprobe takes one output, which is its standard output.
// If the file is at fault, the error is a refusal.
func (in *input) run(ctx context.Context, program string, args []string, outputs ...output) error {
	readers, ctx := errgroup.WithContext(ctx)
	cmd := exec.CommandContext(ctx, program,
		"-hide_banner", "-loglevel", "error",
		"-protocol_whitelist", "http,tcp",
		"-format_whitelist", in.demuxers,
		"-max_pixels", strconv.Itoa(maxPixels),
		"-i", in.url)
	cmd.Args = append(cmd.Args, args...)
	stderr := &tailBuffer{}
	cmd.Stderr = stderr

	// The readers see the end of their pipes only after this process has closed its own write ends.
	var writeEnds []*os.File
	closeWriteEnds := func() {
		for _, w := range writeEnds {
			_ = w.Close()
		}
	}
	for _, out := range outputs {
		r, w, err := os.Pipe()
		if err != nil {
			closeWriteEnds()
			return errors.Join(err, readers.Wait())
		}
		writeEnds = append(writeEnds, w)
		cmd.Args = append(cmd.Args, out.args...)
		if program == "ffprobe" {
			cmd.Stdout = w
		} else {
			descriptor := 3 + len(cmd.ExtraFiles)
			cmd.ExtraFiles = append(cmd.ExtraFiles, w)
			cmd.Args = append(cmd.Args, "pipe:"+strconv.Itoa(descriptor))
		}
		readers.Go(func() error { return out.consume(r) })
	}

	limits := sandbox.Limits{Port: in.port, Memory: maxMemory, CPU: cpuLimit(in.file.Size())}
	runErr := sandbox.Run(cmd, limits, closeWriteEnds)
	canceled := context.Cause(ctx) // This must come before Wait, which cancels ctx.
	outputErr := readers.Wait()

	if err := in.readError(); err != nil {
		return err
	}
	messages := strings.ReplaceAll(stderr.String(), in.url, "the file") // The URL is a secret.
	exit, hasExit := errors.AsType[*exec.ExitError](runErr)
	switch {
	case hasExit && exit.UserTime()+exit.SystemTime() >= limits.CPU-time.Second:
		return &refusal{reason: reasonTooCostly, detail: "(the limit on CPU time)"}
	case hasExit && rejectedInput(exit):
		return &refusal{reason: reasonDamaged, detail: messages}
	case canceled != nil:
		return canceled
	case hasExit && exit.Sys().(syscall.WaitStatus).Signal() == syscall.SIGSEGV:
		return &refusal{reason: reasonDamaged, detail: "(ffmpeg crashed)"}
	case runErr != nil:
		return fmt.Errorf("%s: %w %s", program, runErr, messages)
	}
	return outputErr
}

// rejectedInput reports whether ffmpeg ran, and then failed of its own accord.
func rejectedInput(exit *exec.ExitError) bool {
	return exit.Exited() && exit.ExitCode() != exitLoaderFailed && exit.ExitCode() != exitInterrupted
}

// A tailBuffer keeps the last tailSize bytes that were written to it.
type tailBuffer struct {
	text []byte
}

const tailSize = 600

func (t *tailBuffer) Write(p []byte) (int, error) {
	t.text = append(t.text, p...)
	t.text = t.text[max(0, len(t.text)-tailSize):]
	return len(p), nil
}

func (t *tailBuffer) String() string {
	return strings.TrimSpace(string(t.text))
}

// Try checks that ffprobe and ffmpeg run in the sandbox, with the filters and encoders that jobs need.
func Try(ctx context.Context) error {
	if err := tryProgram(ctx, "ffprobe", "-version"); err != nil {
		return err
	}
	return tryProgram(ctx, "ffmpeg", "-v", "error",
		"-filter_complex", "color=d=0.1,zscale;sine=d=0.1",
		"-c:v", "libx264", "-c:a", "aac", "-f", "null", "-")
}

func tryProgram(ctx context.Context, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, program, args...)
	stderr := &tailBuffer{}
	cmd.Stderr = stderr
	if err := runOffline(cmd); err != nil {
		return fmt.Errorf("%w: %s", err, stderr)
	}
	return nil
}

// runOffline runs a short command that needs no input server, in the sandbox.
func runOffline(cmd *exec.Cmd) error {
	return sandbox.Run(cmd, sandbox.Limits{CPU: time.Minute, Memory: maxMemory}, func() {})
}
