package forward

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"cmmail/internal/media/sniff"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/text/units"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// Copy returns a link's original, ready to be committed. For a link of this system no bytes are copied. The caller
// discards the file.
//
// From another system it takes only audio and video, so that no stranger can make the store a host for other files.
func (s *Source) Copy(ctx context.Context, facts Facts) (storage.File, error) {
	return s.copy(ctx, facts, false)
}

// CopyAnyFile is [Source.Copy] for one of our users who may send files of any kind.
func (s *Source) CopyAnyFile(ctx context.Context, facts Facts) (storage.File, error) {
	return s.copy(ctx, facts, true)
}

func (s *Source) copy(ctx context.Context, facts Facts, anyFile bool) (storage.File, error) {
	if facts.Privacy() != storage.ForAnyone {
		return storage.File{}, safehttp.Final(errors.New("its sender has made it private"))
	}
	if link := facts.Local; link != nil {
		name := sniff.FitName(facts.Name, link.Media.Type)
		return storage.File{Same: link, Name: name, Type: link.Media.Type, Duration: link.Media.Duration}, nil
	}
	if facts.IsDownload() && !anyFile {
		return storage.File{}, safehttp.Final(upload.ErrNotMedia)
	}
	if facts.Size > s.maxSize {
		err := fmt.Errorf("it has %s, and the limit is %s", units.Size(facts.Size), units.Limit(s.maxSize))
		return storage.File{}, err
	}

	dst, err := s.store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	if err := s.download(ctx, facts, dst); err != nil {
		dst.Discard()
		return storage.File{}, err
	}
	file, err := s.identify(ctx, dst, facts, anyFile)
	if err != nil {
		dst.Discard()
		return storage.File{}, err
	}
	return file, nil
}

// download writes a link's original to dst, closes dst, and checks the hash. It resumes a transfer that breaks off.
func (s *Source) download(ctx context.Context, facts Facts, dst *storage.Upload) error {
	var received int64
	fetchErr := s.retry(ctx, func() (progress bool, err error) {
		n, err := s.fetchFrom(ctx, facts, received, dst)
		received += n
		return n > 0, err
	})
	closeErr := dst.Close()
	if fetchErr != nil {
		return fetchErr
	}
	if closeErr != nil {
		return closeErr
	}
	if !strings.EqualFold(dst.SHA256(), facts.SHA256) {
		return errors.New("the copy does not have the hash that the link states")
	}
	return nil
}

// fetchFrom makes one request for the original from offset on, and returns how many bytes it wrote to w.
func (s *Source) fetchFrom(ctx context.Context, facts Facts, offset int64, w io.Writer) (int64, error) {
	response, err := s.client.Open(ctx, facts.URL+"/original", offset)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if err := skipTo(response, offset); err != nil {
		return 0, err
	}

	n, err := io.CopyN(finalWriter{w: w}, response.Body, facts.Size-offset)
	if errors.Is(err, io.EOF) {
		return n, errors.New("it ends early")
	}
	return n, err
}

// skipTo makes sure that the next byte of a response's body is the one at offset in the file.
func skipTo(response *http.Response, offset int64) error {
	if response.StatusCode == http.StatusOK {
		// The server has ignored the range, and sends the whole file.
		_, err := io.CopyN(io.Discard, response.Body, offset)
		return err
	}
	if !strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", offset)) {
		return safehttp.Final(errors.New("it sends another range than was asked for"))
	}
	return nil
}

// A finalWriter marks its errors as not worth a retry, because an upload is of no use after a failed write.
type finalWriter struct {
	w io.Writer
}

func (f finalWriter) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	if err != nil {
		return n, safehttp.Final(err)
	}
	return n, nil
}
