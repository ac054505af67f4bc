# Python's own MCP client, with its defaults. Prints what it was given, as JSON.
import asyncio
import json
import os
import sys

import httpx
from mcp import ClientSession
from mcp.client.streamable_http import streamable_http_client


async def main(url):
    async with httpx.AsyncClient(headers={"Authorization": f"Bearer {os.environ['KEY']}"}) as http:
        async with streamable_http_client(url, http_client=http) as (read, write, *_):
            async with ClientSession(read, write) as session:
                await session.initialize()
                tools = [tool.name for tool in (await session.list_tools()).tools]
                progress = []

                async def on_progress(done, _total, _message):
                    progress.append(done)

                texts = {}
                for name in sys.argv[2:]:
                    result = await session.call_tool(name, {}, progress_callback=on_progress)
                    texts[name] = result.content[0].text
    print(json.dumps({"tools": tools, "progress": progress, "texts": texts}))


asyncio.run(main(sys.argv[1]))
