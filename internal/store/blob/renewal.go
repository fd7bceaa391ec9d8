package blob

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"golang.org/x/sync/singleflight"
)

const (
	fetchTimeout = 5 * time.Second
	// minRenewalGap keeps a source that fails from being asked for each request.
	minRenewalGap = time.Second
	// rereadInterval is for credentials that name no expiry. They come from a file that may be replaced.
	rereadInterval = time.Minute
)

// A renewer is a [credentials.Provider] that fetches new credentials when half of their time is
// over. While the old ones are valid, no request waits for that, or fails because of it.
type renewer struct {
	fetch   func(context.Context) (credentials.Value, error)
	fetches singleflight.Group
	// warn is called when renewals begin to fail while the old credentials are valid.
	warn func(error)

	mu      sync.Mutex
	value   credentials.Value
	err     error // of the last fetch
	fetched time.Time
	due     time.Time
}

// RetrieveWithCredContext implements [credentials.Provider].
func (r *renewer) RetrieveWithCredContext(*credentials.CredContext) (credentials.Value, error) {
	return r.Retrieve()
}

// Retrieve implements [credentials.Provider].
func (r *renewer) Retrieve() (credentials.Value, error) {
	if isDue, isValid := r.state(); isDue {
		renewed := r.fetches.DoChan("", func() (any, error) {
			r.renew()
			return nil, nil
		})
		if !isValid {
			select {
			case <-renewed:
			case <-time.After(2 * fetchTimeout):
				// The library does not stop a credential_process that hangs.
				return credentials.Value{}, errors.New("the source of the credentials does not answer")
			}
		}
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil && !r.isValid() {
		return credentials.Value{}, r.err
	}
	return r.value, nil
}

// IsExpired implements [credentials.Provider]. It has the library ask for each request, and keep no copy.
func (*renewer) IsExpired() bool {
	return true
}

func (r *renewer) state() (isDue, isValid bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !time.Now().Before(r.due), r.isValid()
}

// isValid needs r.mu.
func (r *renewer) isValid() bool {
	expiry := r.value.Expiration
	return r.value.AccessKeyID != "" && (expiry.IsZero() || time.Now().Before(expiry))
}

func (r *renewer) renew() {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	value, err := r.fetch(ctx)

	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil && r.err == nil && r.isValid() {
		r.warn(err)
	}
	r.err = err
	r.fetched = time.Now()
	if err != nil {
		r.due = r.fetched.Add(minRenewalGap)
		return
	}
	r.value = value
	r.due = r.fetched.Add(rereadInterval)
	if !value.Expiration.IsZero() {
		r.due = r.fetched.Add(max(time.Until(value.Expiration)/2, minRenewalGap))
	}
}

// renewSoon is for credentials that the server has refused before their time.
func (r *renewer) renewSoon() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.due = r.fetched.Add(minRenewalGap)
}
