package storage

import "strings"

// An Account is what a quota applies to. An owner has three: what they sent, what they
// received, and the replies that were recorded for them.
type Account struct {
	Owner    string `json:"owner"`
	Received bool   `json:"received,omitempty"`
	// Replies is set only together with Received.
	Replies bool `json:"replies,omitempty"`
}

// everyone takes the place of an account's key in the expendable queue of the whole disk.
const everyone = "*"

// key names an account in the catalog.
func (a Account) key() string {
	switch {
	case a.Replies:
		return "replies:" + a.Owner
	case a.Received:
		return "received:" + a.Owner
	}
	return "sent:" + a.Owner
}

// parseAccount reverses [Account.key].
func parseAccount(key string) Account {
	kind, owner, _ := strings.Cut(key, ":")
	return Account{Owner: owner, Received: kind != "sent", Replies: kind == "replies"}
}

// Usage is the bytes of originals that an account has.
type Usage struct {
	Account
	Bytes int64
}

// Usage lists the accounts that have any media.
func (s *Store) Usage() (all []Usage, err error) {
	err = s.view(func(t *txn) {
		usageTable.Each(t, "", func(key string, used int64) bool {
			if account := parseAccount(key); account.Owner != "" {
				all = append(all, Usage{Account: account, Bytes: used})
			}
			return true
		})
	})
	return all, err
}

// charge adds size, which may be negative, to an account's usage.
func (t *txn) charge(account string, size int64) {
	used, _ := usageTable.Get(t, account)
	used += size
	if used == 0 {
		usageTable.Delete(t, account)
		return
	}
	usageTable.Put(t, account, used)
}
