package inbound

import (
	"errors"
	"fmt"
	"slices"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/address"
)

// schedulePrefetch has the links in a stranger's mail copied before they expire, for those of our
// users who want that.
func (a *Acceptor) schedulePrefetch(req *request) error {
	header := req.message.Header
	jobs := prefetch.FromHeaders(header.Values("Link-Expiration"), req.envelope.Arrived)
	if req.envelope.Filtered {
		jobs = slices.DeleteFunc(jobs, func(job prefetch.Job) bool { return a.Source.IsOwn(job.URL) })
	}
	if len(jobs) == 0 {
		return nil
	}
	for i := range jobs {
		jobs[i].From = header.Author()
		jobs[i].Subject = header.Text("Subject")
	}

	for _, recipient := range req.envelope.Recipients {
		if !a.Config.IsLocal(address.Domain(recipient.Address)) {
			continue
		}
		owner := address.Owner(recipient.Address)
		err := a.putPrefetchJobs(owner, jobs)
		if errors.Is(err, prefetch.ErrTooMany) {
			a.Log.Warn("too many links wait to be copied; not noting more", "owner", owner)
			continue
		}
		if err != nil {
			return fmt.Errorf("noting links to be copied: %w", err)
		}
	}
	return nil
}

func (a *Acceptor) putPrefetchJobs(owner string, jobs []prefetch.Job) error {
	settings, err := policy.SettingsOf(a.Store, owner)
	if err != nil {
		return err
	}
	if !policy.DefaultsOf(a.Config, settings).Prefetch {
		return nil
	}
	for _, job := range jobs {
		job.Owner = owner
		if err := prefetch.Put(a.Store, job); err != nil {
			return err
		}
	}
	return nil
}
