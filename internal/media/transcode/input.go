package transcode

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"
)

// These are the demuxers that ffmpeg may use. None of them follows references to other files or URLs, as those for
// playlists and concat scripts do.
const (
	// mediaDemuxers read the containers that package sniff accepts.
	mediaDemuxers = "mov,matroska,ogg,wav,avi,aiff,caf,flac,amr,asf,mpeg,mpegts,mp3,aac"
	// pictureDemuxers read a single picture.
	pictureDemuxers = "jpeg_pipe,png_pipe,gif,webp_pipe,bmp_pipe,tiff_pipe"
)

// An input serves one file to ffmpeg at a secret loopback URL, and decrypts it on demand. A pipe would not do:
// ffmpeg must seek, because phones put a file's index at its end.
type input struct {
	file     *io.SectionReader
	demuxers string
	url      string
	port     uint16
	server   *http.Server

	mu      sync.Mutex
	readErr error
}

// serveInput starts to serve a file that the given demuxers may read. The caller must close the input.
func serveInput(file *io.SectionReader, demuxers string) (*input, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("listening for ffmpeg: %w", err)
	}
	path := "/" + rand.Text()
	in := &input{
		file:     file,
		demuxers: demuxers,
		url:      "http://" + listener.Addr().String() + path,
		port:     listener.Addr().(*net.TCPAddr).AddrPort().Port(),
	}

	mux := http.NewServeMux()
	mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(in, 0, file.Size()))
	})
	in.server = &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute}
	go func() {
		_ = in.server.Serve(sameUserListener{Listener: listener}) // It returns when the input is closed.
	}()
	return in, nil
}

func (in *input) close() {
	_ = in.server.Close()
}

// ReadAt reads the file and remembers any failure, because ffmpeg takes a broken connection for the end of the file.
func (in *input) ReadAt(p []byte, offset int64) (int, error) {
	n, err := in.file.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		in.mu.Lock()
		in.readErr = err
		in.mu.Unlock()
	}
	return n, err
}

// readError returns the latest failure to read the file, or nil.
func (in *input) readError() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.readErr
}
