package quickstart

import "cmmail/internal/text/shell"

// QuotedDir returns the configuration's folder as a shell script must write it.
func (s *site) QuotedDir() string {
	return shell.Quote(s.Dir)
}
