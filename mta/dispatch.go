package mta

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"cmmail/crypto"
	"cmmail/internal/mail/queue"
	"cmmail/storage"
)

// dispatch schedules a message. One that is fresh, or has not been tried, may first need
// work that must not hold up the 250.
func (m *MTA) dispatch(id string, env *queue.Envelope, states []queue.State, fresh bool) {
	m.lendKeys(env)
	pending := env.Pending != nil && !slices.ContainsFunc(states, func(s queue.State) bool { return s != queue.State{} })
	if pending || (fresh && wantsPreviews(env)) {
		m.schedule.prepare(id, func(ctx context.Context) []*job {
			if pending {
				if env = m.prepareWhenReady(ctx, id, env); env == nil {
					return nil
				}
				m.lendKeys(env)
			}
			m.awaitPreviews(ctx, env)
			return m.jobs(env, states)
		})
	} else if jobs := m.jobs(env, states); len(jobs) > 0 {
		m.schedule.add(id, jobs)
	} else if env.Strictest() == storage.Sealed {
		m.clear(id, env) // it has most likely lingered, and had its receipt
	} else {
		m.finish(id, env)
	}
}

// jobs makes one job for each place that a message still has to go.
func (m *MTA) jobs(env *queue.Envelope, states []queue.State) []*job {
	var jobs []*job
	byRoute := map[route]*job{}
	for i, r := range routes(m.cfg, env, states) {
		if states[i].Status != queue.Waiting {
			continue
		}
		if byRoute[r] == nil {
			byRoute[r] = &job{route: r}
			jobs = append(jobs, byRoute[r])
		}
		byRoute[r].recipients = append(byRoute[r].recipients, i)
	}
	return jobs
}

// resume schedules an entry from an earlier run. It reports false if the entry
// cannot be read, which leaves it and its media as they are.
func (m *MTA) resume(id string) bool {
	e, err := m.queue.Open(id)
	if errors.Is(err, fs.ErrNotExist) {
		return true
	} else if err != nil {
		m.log.Error("cannot read a queued message; leaving it in place", "id", id, "error", err)
		return false
	}
	defer e.Close()
	m.withdrawUnused(e, indexes(len(e.Recipients)))
	m.dispatch(id, &e.Envelope, e.States, false)
	return true
}

// withdrawUnused ends the links of recipients who were bounced or got bulk, and those to the
// pieces of a presentation.
func (m *MTA) withdrawUnused(e *queue.Entry, recipients []int) {
	var unused []crypto.Token
	for _, i := range recipients {
		s := e.States[i]
		for n := 0; len(e.Files) > 0 && n < len(e.Tokens[i]); n++ {
			if e.Covered(n) || s.Status == queue.Failed || (s.Status == queue.Delivered && s.Form == queue.Bulk) {
				unused = append(unused, e.Tokens[i][n])
			}
		}
	}
	m.chores.do(func() bool {
		err := m.store.Withdraw(unused)
		if err != nil && !errors.Is(err, storage.ErrUnavailable) {
			m.log.Error("cannot withdraw unused links; they will expire", "id", e.ID, "error", err)
		}
		return !errors.Is(err, storage.ErrUnavailable)
	})
}

// finish concludes a message that has no recipient left.
func (m *MTA) finish(id string, env *queue.Envelope) {
	m.chores.do(func() bool {
		if err := m.sendReceipt(id, env); errors.Is(err, storage.ErrUnavailable) {
			return false
		} else if err != nil {
			m.log.Error("cannot send a receipt", "id", id, "error", err)
		}
		m.clear(id, env)
		return true
	})
}

// clear removes a finished message, once its sealed media has been converted. The entry goes
// first: the next start releases a hold that has no entry.
func (m *MTA) clear(id string, env *queue.Envelope) {
	remove, told := m.queue.Remove, false
	if env.Strictest() == storage.Sealed {
		remove = m.queue.Destroy
	}
	m.chores.do(func() bool {
		if m.lendKeys(env) {
			return false
		}
		err := remove(id)
		if err == nil && len(env.Files) > 0 {
			err = m.release(id, env)
		}
		if err != nil && !told && !errors.Is(err, storage.ErrUnavailable) {
			m.log.Error("cannot clear away a finished message; will try again", "id", id, "error", err)
		}
		told = told || err != nil
		return err == nil
	})
}

// release ends the holds of a message's media.
func (m *MTA) release(id string, env *queue.Envelope) error {
	if env == nil || len(env.Files) > env.Layout.Media() {
		if err := m.store.Release(id + queue.RevisionMark); err != nil {
			return err
		}
	}
	return m.store.Release(id)
}

func indexes(n int) []int {
	all := make([]int, n)
	for i := range all {
		all[i] = i
	}
	return all
}
