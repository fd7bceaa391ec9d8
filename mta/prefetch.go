package mta

import (
	"errors"

	"cmmail/internal/account/policy"
	"cmmail/internal/account/prefetch"
	"cmmail/internal/mail/address"
)

// noteLinks has the links of incoming mail copied in good time, for the recipients who want that.
func (m *MTA) noteLinks(in *intake) error {
	h := in.message.Header
	errands := prefetch.FromHeaders(h.Values("Link-Expiration"), in.envelope.Arrived)
	for _, rcpt := range in.envelope.Recipients {
		if len(errands) == 0 || !m.cfg.IsLocal(address.Domain(rcpt.Address)) {
			continue
		}
		owner := address.Owner(rcpt.Address)
		settings, err := policy.SettingsOf(m.store, owner)
		for _, e := range errands {
			if err == nil && policy.DefaultsOf(m.cfg, settings).Prefetch {
				e.Owner, e.From, e.Subject = owner, h.Author(), h.Text("Subject")
				err = prefetch.Put(m.store, e)
			}
		}
		if errors.Is(err, prefetch.ErrTooMany) {
			m.log.Warn("too many links wait to be copied; not noting more", "owner", owner)
		} else if err != nil {
			return err
		}
	}
	return nil
}
