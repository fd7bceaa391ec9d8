package forward

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/mail/rewrite"
	"cmmail/internal/network/safehttp"
	"cmmail/internal/text/units"
	"cmmail/internal/web/upload"
	"cmmail/storage"
)

// maxTries is how often in a row a request may bring nothing.
const maxTries = 4

// A Source gets at the media behind links. Its errors are in words for users, and never
// hold a token. It is safe for concurrent use.
type Source struct {
	store   *storage.Store
	own     string // what this system's links start with
	client  safehttp.Client
	maxSize int64
	pause   time.Duration // before the second try, doubling
}

// NewSource returns a source for the system at publicURL. It copies files of up to maxSize
// bytes, through a client that must be fit to follow strangers' URLs.
func NewSource(store *storage.Store, publicURL string, client *http.Client, maxSize int64) *Source {
	return &Source{store, publicURL + "/cm/", safehttp.Client{HTTP: client}, maxSize, 500 * time.Millisecond}
}

// Facts are what a link says of itself, under the names of info.json.
type Facts struct {
	Name     string    `json:"name"`
	From     string    `json:"from"`
	Size     int64     `json:"size"`
	SHA256   string    `json:"sha256"`
	Expires  time.Time `json:"expires"`
	Duration float64   `json:"duration_s"`
	// Kind is "file", or empty, if the original is all that the link plays.
	Kind string `json:"kind"`
	// Access is "anyone" or empty, unless the link is private.
	Access string `json:"access"`

	URL   string        `json:"-"`
	Local *storage.Link `json:"-"` // if it is one of ours
}

// IsFile reports whether a copy of the original can stand for the link.
func (f Facts) IsFile() bool { return f.Kind == "" || f.Kind == "file" }

// Privacy returns who may use the link. A kind that we do not know counts as for its recipient alone.
func (f Facts) Privacy() storage.Privacy {
	switch f.Access {
	case "", "anyone":
		return storage.ForAnyone
	case string(storage.Sealed):
		return storage.Sealed
	}
	return storage.ForRecipient
}

// IsOwn reports whether a link is of this system.
func (s *Source) IsOwn(link string) bool {
	return len(link) > len(s.own) && strings.EqualFold(link[:len(s.own)], s.own)
}

// Inspect asks a link for its facts.
func (s *Source) Inspect(ctx context.Context, link string) (Facts, error) {
	if s.IsOwn(link) {
		return s.inspectOwn(link)
	}
	var text []byte
	err := s.persist(ctx, func() (progress bool, err error) {
		text, err = s.client.Get(ctx, link+"/info.json", 64<<10)
		return false, err
	})
	facts := Facts{URL: link}
	if errors.Is(err, safehttp.ErrForbidden) {
		facts.Access = string(storage.ForRecipient)
		return facts, nil
	}
	if err == nil && (json.Unmarshal(text, &facts) != nil || facts.Size <= 0 || len(facts.SHA256) != 64) {
		err = errors.New("it does not answer as a link to media does")
	}
	facts.Name, facts.From = rewrite.CleanText(facts.Name), rewrite.CleanText(facts.From)
	return facts, err
}

func (s *Source) inspectOwn(link string) (Facts, error) {
	l, err := s.store.Resolve(crypto.Token(link[len(s.own):]))
	if errors.Is(err, storage.ErrUnknownLink) || (err == nil && l.Ended != "") {
		return Facts{}, safehttp.ErrGone
	} else if err != nil {
		return Facts{}, err
	}
	return Facts{l.Sending.Name, l.Sending.From, l.Media.Size, l.Media.SHA256, l.Sending.Expires, l.Media.Duration.Seconds(), l.Sending.Kind(l.Media), string(l.Sending.Privacy), link, l}, nil
}

// Copy returns a link's original, ready to be committed. For one of our own links that
// takes no copying. The caller discards the file.
func (s *Source) Copy(ctx context.Context, facts Facts) (storage.File, error) {
	if facts.Privacy() != storage.ForAnyone {
		return storage.File{}, safehttp.Final(errors.New("its sender has made it private"))
	}
	if l := facts.Local; l != nil {
		return storage.File{Same: l, Name: facts.Name, Type: l.Media.Type, Duration: l.Media.Duration}, nil
	}
	if facts.Size > s.maxSize {
		return storage.File{}, fmt.Errorf("it has %s, and the limit is %s", units.Size(facts.Size), units.Limit(s.maxSize))
	}
	copied, err := s.store.NewUpload()
	if err != nil {
		return storage.File{}, err
	}
	var have int64
	err = s.persist(ctx, func() (progress bool, err error) {
		n, err := s.fetchFrom(ctx, facts, have, copied)
		have += n
		return n > 0, err
	})
	if err = cmp.Or(err, copied.Close()); err == nil && !strings.EqualFold(copied.SHA256(), facts.SHA256) {
		err = errors.New("the copy does not have the hash that the link states")
	}
	var file storage.File
	if err == nil {
		file, err = upload.Identify(copied, facts.Name)
	}
	if err != nil {
		copied.Discard()
	}
	return file, err
}

// fetchFrom writes the rest of the original, and returns how much that added.
func (s *Source) fetchFrom(ctx context.Context, facts Facts, offset int64, w io.Writer) (int64, error) {
	response, err := s.client.Open(ctx, facts.URL+"/original", offset)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK { // it knows no ranges
		if _, err := io.CopyN(io.Discard, response.Body, offset); err != nil {
			return 0, err
		}
	} else if !strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", offset)) {
		return 0, safehttp.Final(errors.New("it sends another range than was asked for"))
	}
	n, err := io.CopyN(finalWriter{w}, response.Body, facts.Size-offset)
	if errors.Is(err, io.EOF) {
		err = errors.New("it ends early")
	}
	return n, err
}

// A finalWriter marks its errors, after which the upload is of no use.
type finalWriter struct{ io.Writer }

func (w finalWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	if err != nil {
		err = safehttp.Final(err)
	}
	return n, err
}

// persist repeats a try that fails, as long as that gets somewhere.
func (s *Source) persist(ctx context.Context, try func() (progress bool, err error)) error {
	for fruitless := 0; ; {
		progress, err := try()
		if fruitless++; progress {
			fruitless = 0
		}
		if err == nil || safehttp.IsFinal(err) || fruitless == maxTries {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("it took too long: %w", context.Cause(ctx))
		case <-time.After(s.pause << fruitless / 2):
		}
	}
}
