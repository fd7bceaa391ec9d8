// Package config reads cmmail's TOML file: call [Load]. Every error names the file, the line
// and the fix. docs/configuration.md describes each key.
package config

import (
	"slices"
	"sync/atomic"
	"time"
)

// These limits are not settings, because no site has reason to change them.
const (
	MaxHeaderSize = 1 << 20
	MaxRecipients = 1000             // in one transaction
	CopyTimeout   = 30 * time.Minute // for all the copies of one mail
)

// Config is a checked configuration, with its defaults filled in and its paths
// made absolute.
type Config struct {
	Hostname     Domain   `toml:"hostname"`
	DataDir      string   `toml:"data_dir"`
	PublicURL    URL      `toml:"public_url"`
	LocalDomains []Domain `toml:"local_domains"`
	KeyFile      string   `toml:"key_file"`

	SMTP     SMTP     `toml:"smtp"`
	Delivery Delivery `toml:"delivery"`
	Incoming Incoming `toml:"incoming"`
	DKIM     []DKIM   `toml:"dkim"`
	Auth     Auth     `toml:"auth"`
	IMAP     IMAP     `toml:"imap"`
	TLS      TLS      `toml:"tls"`
	Metrics  Metrics  `toml:"metrics"`
	HTTP     HTTP     `toml:"http"`
	RTSP     RTSP     `toml:"rtsp"`
	Media    Media    `toml:"media"`
	Store    Store    `toml:"store"`
	Forward  Forward  `toml:"forward"`
	Reply    Reply    `toml:"reply"`
	Access   Access   `toml:"access"`
	Scan     Scan     `toml:"scan"`
	Rules    []Rule   `toml:"rule"`

	// AllLocal makes every domain local. No file can set it; the demo does, so that
	// it takes mail from any account.
	AllLocal bool

	source *source
	index  *ruleIndex              // of Rules; nil unless Load found some
	live   *atomic.Pointer[Config] // what Current returns; nil unless there is a Reloader
}

// SMTP is how mail comes in.
type SMTP struct {
	Listen         []Listener `toml:"listen"`
	MaxSize        Size       `toml:"max_size"`
	MaxConnections int        `toml:"max_connections"`
	MaxPerClient   int        `toml:"max_connections_per_client"`
	Timeout        Duration   `toml:"timeout"`
}

// A Listener is one SMTP port.
type Listener struct {
	Address     Address   `toml:"address"`
	Role        Role      `toml:"role"`
	Networks    []Network `toml:"networks"`
	ImplicitTLS bool      `toml:"implicit_tls"`
}

// A Role is what a listener is for.
type Role string

// The roles.
const (
	Filter     Role = "filter"     // outgoing mail from a trusted MTA
	Submission Role = "submission" // outgoing mail, after AUTH
	MX         Role = "mx"         // incoming mail for the local domains
	Delivered  Role = "delivery"   // incoming mail from a trusted MTA, which has filtered it
)

// Delivery is how mail goes out.
type Delivery struct {
	Relay             Hop            `toml:"relay"`
	NoticeRelay       Hop            `toml:"notice_relay"`   // replaces Relay for mail that we generate
	OriginalRelay     Hop            `toml:"original_relay"` // replaces Relay for mail that a rule keeps as it was sent
	Negotiate         bool           `toml:"negotiate"`
	Routes            map[string]Hop `toml:"routes"`
	MaxBulkDomains    int            `toml:"max_bulk_domains"`
	RelayUser         string         `toml:"relay_user"`
	RelayPasswordFile string         `toml:"relay_password_file"`
	RetryMin          Duration       `toml:"retry_min"`
	GiveUp            Duration       `toml:"give_up"`
	Timeout           Duration       `toml:"timeout"`
	Resolver          Address        `toml:"resolver"`
	MXPort            int            `toml:"mx_port"`
}

// Incoming is what happens to mail on an mx or delivery listener.
type Incoming struct {
	NextHop Hop  `toml:"next_hop"`
	MaxSize Size `toml:"max_size"` // for senders that Allow does not list
	// Allow maps a recipient or a local domain to the senders and domains that are exempt from MaxSize.
	Allow    map[string][]string `toml:"allow"`
	Quota    Size                `toml:"quota"`
	Lifetime Duration            `toml:"lifetime"` // zero for no expiry
}

// DKIM is one signing key.
type DKIM struct {
	Domain   Domain `toml:"domain"`
	Selector Domain `toml:"selector"`
	KeyFile  string `toml:"key_file"`
}

// Auth is how passwords are checked on a submission listener.
type Auth struct {
	Method    string `toml:"method"`
	UsersFile string `toml:"users_file"`
}

// IMAP is the site's mailbox server.
type IMAP struct {
	Server IMAPServer `toml:"server"`
	// Mailboxes are watched only if MasterUser is set.
	MasterUser         string   `toml:"master_user"`
	MasterPasswordFile string   `toml:"master_password_file"`
	Interval           Duration `toml:"interval"`
}

// TLS is where our certificate comes from, and whose we trust.
type TLS struct {
	CertFile      string `toml:"cert_file"`
	KeyFile       string `toml:"key_file"`
	ACME          bool   `toml:"acme"`
	ACMEDirectory string `toml:"acme_directory"`
	CAFile        string `toml:"ca_file"`
}

// Metrics is where Prometheus scrapes.
type Metrics struct {
	Listen Address `toml:"listen"`
}

// HTTP is where links are served.
type HTTP struct {
	Listen Address `toml:"listen"`
	TLS    bool    `toml:"tls"`
}

// RTSP is where links are served to media players.
type RTSP struct {
	Listen Address `toml:"listen"`
	Egress Rate    `toml:"egress"` // for all viewers together; 0 for no limit
}

// Media is what gets extracted.
type Media struct {
	MinSize Size `toml:"min_size"`
}

// Store is where media is kept, and for how long.
type Store struct {
	Catalog             string `toml:"catalog"` // "" for data_dir
	CatalogPasswordFile string `toml:"catalog_password_file"`
	Blobs               string `toml:"blobs"` // "" for data_dir
	S3                  S3     `toml:"s3"`

	Quota            Size            `toml:"quota"`
	Lifetime         Duration        `toml:"lifetime"`
	AfterExpiry      string          `toml:"after_expiry"`
	Quotas           map[string]Size `toml:"quotas"` // by owner
	MaxLifetime      Duration        `toml:"max_lifetime"`
	MinFree          Size            `toml:"min_free"`
	IgnoreStatistics bool            `toml:"ignore_statistics"`
	Receipts         bool            `toml:"receipts"`
	Reminders        bool            `toml:"reminders"`
}

// S3 is how to reach the bucket. What is not set comes from the environment, as for AWS's tools.
type S3 struct {
	Endpoint      string `toml:"endpoint"`
	Region        string `toml:"region"`
	AccessKey     string `toml:"access_key"`
	SecretKeyFile string `toml:"secret_key_file"`
}

// Forward is how media is copied from other systems.
type Forward struct {
	// AllowNetworks lists the networks that links may lead to although they are private, even without TLS.
	AllowNetworks []Network `toml:"allow_networks"`
	Prefetch      bool      `toml:"prefetch"`
}

// Reply limits what recipients may record on a link's page.
type Reply struct {
	MaxSize Size `toml:"max_size"`
	PerHour int  `toml:"per_hour"` // through one link
	Quota   Size `toml:"quota"`    // for each owner; 0 turns replies off
}

// Access has the defaults of the CM-Access header, and says where recipients' keys come from.
type Access struct {
	Owners  map[string]string `toml:"owners"`  // by owner, or by their domain
	Domains map[string]string `toml:"domains"` // by the recipient's domain
	WKD     bool              `toml:"wkd"`     // whether to ask the Web Key Directory
}

// Scan is the virus scanner for files that pass no mail filter.
type Scan struct {
	Clamd string `toml:"clamd"` // a socket's absolute path, or a host and port; "" for no scanning
}

// IsLocal reports whether a domain, as address.Domain returns it, is one of ours.
func (c *Config) IsLocal(domain string) bool {
	return c.AllLocal || slices.Contains(c.LocalDomains, Domain(domain))
}

// NextHop returns a domain's route if it has one, and otherwise the relay. The zero Hop means the domain's MX.
func (c *Config) NextHop(domain string) Hop {
	if route, ok := c.Delivery.Routes[domain]; ok {
		return route
	}
	return c.Delivery.Relay
}
