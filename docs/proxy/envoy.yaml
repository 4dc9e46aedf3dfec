# Rolecall at rolecall.example.com, guarding app.example.com.
# Rolecall runs with:
#   ROLECALL_PUBLIC_URL=https://rolecall.example.com
#   ROLECALL_COOKIE_DOMAIN=example.com
#   ROLECALL_RETURN_HOSTS=app.example.com
# To let CORS preflights through unchecked, uncomment the lines that start with #>.

static_resources:
  listeners:
    - address:
        socket_address: {address: 0.0.0.0, port_value: 443}
      filter_chains:
        - transport_socket:
            name: envoy.transport_sockets.tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
                tls_certificates:
                  - certificate_chain: {filename: /etc/ssl/example.com/fullchain.pem}
                    private_key: {filename: /etc/ssl/example.com/privkey.pem}
          filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                use_remote_address: true
                # The path is appended to the check's address, so `..` is resolved first.
                normalize_path: true
                # Some frameworks read `_` in a header's name as `-`.
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                upgrade_configs: [{upgrade_type: websocket}]
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      status_on_error: {code: ServiceUnavailable}
                      allowed_headers:
                        patterns:
                          - exact: accept
                          - exact: cookie
                          - exact: sec-fetch-mode
                          - exact: x-forwarded-proto
                          - exact: x-requested-with
                      http_service:
                        # A check that is due for a recheck waits for the person's provider.
                        server_uri: {uri: "http://rolecall", cluster: rolecall, timeout: 30s}
                        path_prefix: /auth/forward/role=developer
                        authorization_response:
                          # Each replaces the client's. The application must trust no other x-auth-request-* than
                          # Rolecall's five. The answer has the cookies without Rolecall's, and itself has Envoy drop
                          # a token that was for Rolecall.
                          allowed_upstream_headers:
                            patterns:
                              - prefix: x-auth-request-
                              - exact: cookie
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  virtual_hosts:
                    - name: rolecall
                      domains: ["rolecall.example.com"]
                      typed_per_filter_config:
                        envoy.filters.http.ext_authz:
                          "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                          disabled: true
                      routes:
                        - match: {prefix: /}
                          route: {cluster: rolecall, timeout: 300s}
                    - name: app
                      domains: ["app.example.com"]
                      routes:
                        #> - match:
                        #>     prefix: /
                        #>     headers:
                        #>       - {name: ":method", string_match: {exact: OPTIONS}}
                        #>       - {name: access-control-request-method, present_match: true}
                        #>       - {name: upgrade, present_match: false}
                        #>   typed_per_filter_config:
                        #>     envoy.filters.http.ext_authz:
                        #>       "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                        #>       disabled: true
                        #>   request_headers_to_remove:
                        #>     - authorization
                        #>     - cookie
                        #>     - x-auth-request-user
                        #>     - x-auth-request-email
                        #>     - x-auth-request-preferred-username
                        #>     - x-auth-request-groups
                        #>     - x-auth-request-roles
                        #>   route: {cluster: app}
                        - match: {prefix: /}
                          route: {cluster: app}
  clusters:
    - name: rolecall
      load_assignment:
        cluster_name: rolecall
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}
    - name: app
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
