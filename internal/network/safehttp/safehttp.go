// Package safehttp gets things from the URLs that strangers give. Its errors are in words for
// users, and never hold a URL's path.
package safehttp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"cmmail/internal/app/config"
	"cmmail/internal/network/certs"
)

// stallLimit is how long another system may say nothing.
const stallLimit = 30 * time.Second

var (
	// ErrGone means that a link has ended, or never was one.
	ErrGone = Final(errors.New("the link no longer works"))
	// ErrForbidden means that a link is for someone else.
	ErrForbidden = Final(errors.New("it is not open to us"))
)

// A Client is safe for concurrent use.
type Client struct{ HTTP *http.Client }

// New returns a client that connects only where the configuration allows.
func New(cfg *config.Config) (Client, error) {
	trust, err := certs.ClientConfig(cfg)
	g := guard{lookUp: cfg.Resolver().LookupNetIP, dial: (&net.Dialer{Timeout: 10 * time.Second}).DialContext}
	for _, network := range cfg.Forward.AllowNetworks {
		g.allowed = append(g.allowed, network.Prefix)
	}
	return Client{g.client(cmp.Or(trust, &tls.Config{}))}, err
}

// Host returns the part of a link that is no secret.
func Host(link string) string {
	u, err := url.Parse(link)
	if err != nil {
		return "an unknown host"
	}
	return u.Host
}

// Get returns something small from another system, in one try.
func (c Client) Get(ctx context.Context, url string, limit int64) ([]byte, error) {
	response, err := c.Open(ctx, url, 0)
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

// Open starts a GET, from an offset on, that ends if the other side falls silent.
func (c Client) Open(ctx context.Context, url string, offset int64) (*http.Response, error) {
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
	response, err := c.HTTP.Do(request)
	if err != nil {
		return nil, errors.Join(withoutURL(err), body.Close())
	}
	body.ReadCloser, response.Body = response.Body, body
	switch code := response.StatusCode; {
	case code == http.StatusOK || code == http.StatusPartialContent:
		return response, nil
	case code == http.StatusNotFound || code == http.StatusGone:
		err = ErrGone
	case code == http.StatusUnauthorized || code == http.StatusForbidden:
		err = ErrForbidden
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
