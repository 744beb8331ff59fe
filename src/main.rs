fn main() {
    bc_mcp_proxy::main()
}
