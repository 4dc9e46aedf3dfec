# Rolecall at rolecall.example.com, guarding app.example.com. This is for Traefik 3's file provider, with an entry
# point named `websecure`.
# Rolecall runs with:
#   ROLECALL_PUBLIC_URL=https://rolecall.example.com
#   ROLECALL_COOKIE_DOMAIN=example.com
#   ROLECALL_RETURN_HOSTS=app.example.com
# To let CORS preflights through unchecked, uncomment the lines that start with #>.

http:
  routers:
    rolecall:
      entryPoints: [websecure]
      rule: Host(`rolecall.example.com`)
      service: rolecall
      tls: {}
    app:
      entryPoints: [websecure]
      # An upgrade to HTTP/2 would be a tunnel for requests that nobody checks.
      rule: Host(`app.example.com`) && !HeaderRegexp(`Upgrade`, `(?i)h2c`)
      middlewares: [developers]
      service: app
      tls: {}
    #> app-preflight:
    #>   entryPoints: [websecure]
    #>   rule: Host(`app.example.com`) && Method(`OPTIONS`) && HeaderRegexp(`Access-Control-Request-Method`, `.`) && !HeaderRegexp(`Upgrade`, `.`)
    #>   middlewares: [anonymous]
    #>   service: app
    #>   tls: {}

  middlewares:
    developers:
      forwardAuth:
        address: http://127.0.0.1:8080/auth/forward/role=developer
        authRequestHeaders: [Accept, Authorization, Cookie, Sec-Fetch-Mode, X-Requested-With]
        # Each that matches is dropped from the request, and taken from the answer, which has `Authorization` and
        # `Cookie` without what was for Rolecall. The dots also match `_`, which some frameworks read as `-`.
        authResponseHeadersRegex: (?i)^(x.auth..*|authorization|cookie)$
    #> anonymous:
    #>   headers:
    #>     customRequestHeaders:
    #>       Authorization: ""
    #>       Cookie: ""
    #>       X-Auth-Request-User: ""
    #>       X-Auth-Request-Email: ""
    #>       X-Auth-Request-Preferred-Username: ""
    #>       X-Auth-Request-Groups: ""
    #>       X-Auth-Request-Roles: ""

  services:
    rolecall:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:8080"}]
    app:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]

tls:
  certificates:
    - certFile: /etc/ssl/example.com/fullchain.pem
      keyFile: /etc/ssl/example.com/privkey.pem
