package forward

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"cmmail/crypto"
	"cmmail/internal/certs"
	"cmmail/internal/config"
	"cmmail/internal/rewrite"
	"cmmail/internal/units"
	"cmmail/internal/upload"
	"cmmail/storage"
)

const (
	// stallLimit is how long another system may say nothing.
	stallLimit = 30 * time.Second
	// A request is given up after this many tries in a row that brought nothing.
	maxTries = 4
)

// ErrGone means that a link has ended, or never was one.
var ErrGone = errors.New("the link no longer works")

// A Source gets at the media behind links. Its errors are in words for users, and never
// hold a token. It is safe for concurrent use.
type Source struct {
	store   *storage.Store
	own     string // what this system's links start with
	client  *http.Client
	maxSize int64
	pause   time.Duration // before the second try, doubling
}

// NewSource returns a source that connects only where the configuration allows.
func NewSource(cfg *config.Config, store *storage.Store) (*Source, error) {
	trust, err := certs.ClientConfig(cfg)
	g := guard{lookUp: cfg.Resolver().LookupNetIP, dial: (&net.Dialer{Timeout: 10 * time.Second}).DialContext}
	for _, network := range cfg.Forward.AllowNetworks {
		g.allowed = append(g.allowed, network.Prefix)
	}
	return &Source{store, cfg.PublicURL.Link(""), g.client(cmp.Or(trust, &tls.Config{})), int64(cfg.SMTP.MaxSize), 500 * time.Millisecond}, err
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

var errForbidden = errors.New("it is not open to us")

// Host returns the part of a link that is no secret.
func Host(link string) string {
	u, err := url.Parse(link)
	if err != nil {
		return "an unknown host"
	}
	return u.Host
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
		text, err = s.Get(ctx, link+"/info.json", 64<<10)
		return false, err
	})
	facts := Facts{URL: link}
	if errors.Is(err, errForbidden) {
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
		return Facts{}, ErrGone
	} else if err != nil {
		return Facts{}, err
	}
	return Facts{l.Sending.Name, l.Sending.From, l.Media.Size, l.Media.SHA256, l.Sending.Expires, l.Media.Duration.Seconds(), l.Sending.Kind(l.Media), string(l.Sending.Privacy), link, l}, nil
}

// Copy returns a link's original, ready to be committed. For one of our own links that
// takes no copying. The caller discards the file.
func (s *Source) Copy(ctx context.Context, facts Facts) (storage.File, error) {
	if facts.Privacy() != storage.ForAnyone {
		return storage.File{}, final{errors.New("its sender has made it private")}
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
	response, err := s.open(ctx, facts.URL+"/original", offset)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK { // it knows no ranges
		if _, err := io.CopyN(io.Discard, response.Body, offset); err != nil {
			return 0, err
		}
	} else if !strings.HasPrefix(response.Header.Get("Content-Range"), fmt.Sprintf("bytes %d-", offset)) {
		return 0, final{errors.New("it sends another range than was asked for")}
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
		err = final{err}
	}
	return n, err
}

// Get returns something small from another system, in one try.
func (s *Source) Get(ctx context.Context, url string, limit int64) ([]byte, error) {
	response, err := s.open(ctx, url, 0)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	if int64(len(data)) > limit {
		return nil, final{errors.New("its answer is too long")}
	}
	return data, err
}

// open starts a GET that ends if the other side falls silent.
func (s *Source) open(ctx context.Context, url string, offset int64) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	body := &watchedBody{cancel: cancel, timer: time.AfterFunc(stallLimit, func() { cancel(errors.New("it does not answer")) })}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, errors.Join(final{withoutURL(err)}, body.Close())
	}
	request.Header.Set("User-Agent", "cmmail")
	if offset > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, errors.Join(withoutURL(err), body.Close())
	}
	body.ReadCloser, response.Body = response.Body, body
	switch code := response.StatusCode; {
	case code == http.StatusOK || code == http.StatusPartialContent:
		return response, nil
	case code == http.StatusNotFound || code == http.StatusGone:
		err = final{ErrGone}
	case code == http.StatusUnauthorized || code == http.StatusForbidden:
		err = final{errForbidden}
	case code >= 500 || code == http.StatusTooManyRequests:
		err = fmt.Errorf("it answers with status %d", code)
	default:
		err = final{fmt.Errorf("it answers with status %d", code)}
	}
	_ = body.Close()
	return nil, err
}

type watchedBody struct {
	io.ReadCloser
	timer  *time.Timer
	cancel context.CancelCauseFunc
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.timer.Reset(stallLimit)
	return b.ReadCloser.Read(p)
}

func (b *watchedBody) Close() (err error) {
	if b.timer.Stop(); b.ReadCloser != nil {
		err = b.ReadCloser.Close()
	}
	b.cancel(nil)
	return err
}

// persist repeats a try that fails, as long as that gets somewhere.
func (s *Source) persist(ctx context.Context, try func() (progress bool, err error)) error {
	for fruitless := 0; ; {
		progress, err := try()
		if fruitless++; progress {
			fruitless = 0
		}
		if err == nil || IsFinal(err) || fruitless == maxTries {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("it took too long: %w", context.Cause(ctx))
		case <-time.After(s.pause << fruitless / 2):
		}
	}
}
